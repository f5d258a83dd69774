import threading

import numpy as np
import pytest
from block_summaries import RefusalError, Refusing, Total, assert_delivers, assert_resumes, reader_threads

from sketchtt.sources.dense.chunked import ChunkedSource

DATA = np.arange(11 * 14 * 9.0).reshape(11, 14, 9)


class Lazy:
    """Records what is read from it, and in which threads."""

    def __init__(self, values=DATA, **attributes):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.boxes, self.threads = [], set()
        vars(self).update(attributes)

    def __getitem__(self, box):
        self.boxes.append(box)
        self.threads.add(threading.current_thread())
        return self.values[box]


@pytest.mark.parametrize("options", [{}, {"chunks": (4, 5, 3), "compression": "gzip"}])
def test_hdf5(tmp_path, options):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "data.h5", "w") as file:
        assert_delivers(ChunkedSource(file.create_dataset("x", data=DATA, **options), 6000), DATA)


def test_zarr(tmp_path):
    zarr = pytest.importorskip("zarr")
    array = zarr.open(str(tmp_path / "data.zarr"), mode="w", shape=DATA.shape, chunks=(4, 5, 3), dtype="f8")
    array[:] = DATA
    assert_delivers(ChunkedSource(array, 6000), DATA)


@pytest.mark.parametrize("memory", [1, 3000, 20000])
@pytest.mark.parametrize(
    "declared",
    [{"chunks": (4, 5, 3)}, {"chunking": lambda: [4, 5, 3]}, {"chunks": ((4, 4, 3), (5, 5, 4), (3, 3, 3))}],
)
def test_each_chunk_is_read_once(memory, declared):
    array = Lazy(**declared)
    assert_delivers(ChunkedSource(array, memory), DATA)
    assert all(np.all([side.start for side in box] % np.array([4, 5, 3]) == 0) for box in array.boxes)
    assert max(DATA[box].nbytes for box in array.boxes) <= max(memory // 3, 4 * 5 * 3 * 8)
    assert (threading.current_thread() in array.threads) == (memory == 1)


@pytest.mark.parametrize("order", "CF")
def test_reads_follow_the_storage_order(order):
    array = Lazy(np.asarray(DATA, order=order), order=order, chunks=None)
    assert all(block.flags[order] for _, block in ChunkedSource(array, 6000).blocks())


def test_resuming_reads_nothing_twice():
    assert_resumes(lambda: ChunkedSource(Lazy(), 6000))
    array = Lazy()
    assert len(list(ChunkedSource(array, 6000).blocks(3))) == len(array.boxes)


def test_a_masked_array_passes_unless_a_cell_is_masked():
    assert_delivers(ChunkedSource(Lazy(np.ma.array(DATA, mask=False)), 6000), DATA)
    with pytest.raises(ValueError, match=r"masked value at its index \(0, 1, 2\)"):
        ChunkedSource(Lazy(np.ma.masked_equal(DATA, 11)), 6000).reduce(Total)


def test_errors_keep_their_type_and_leave_no_thread():
    with pytest.raises(RefusalError):
        ChunkedSource(Lazy(), 6000).reduce(Refusing)
    with pytest.raises(ValueError, match=r"block at \(11, 0, 0\) has shape"):
        ChunkedSource(Lazy(shape=(12, 14, 9)), 6000).reduce(Total)
    assert not reader_threads()


def test_unusable_arrays_are_refused_at_once():
    with pytest.raises(TypeError, match="must hold numbers"):
        ChunkedSource(Lazy(np.array(["a"])), 6000)
    with pytest.raises(ValueError, match="known shape"):
        ChunkedSource(Lazy(shape=None), 6000)
    with pytest.raises(MemoryError, match="one storage chunk"):
        ChunkedSource(Lazy(shape=(10**8, 10**8), chunks=(10**8, 10**8)), 6000)
