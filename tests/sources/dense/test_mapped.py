import mmap
import sys

import numpy as np
import psutil
import pytest
from block_summaries import RefusalError, Refusing, assert_delivers, assert_resumes, reader_threads

from sketchtt.arrays import is_mapped
from sketchtt.sources.dense.mapped import MappedSource

DATA = np.arange(12 * 20 * 30.0).reshape(12, 20, 30)
VIEWS = {
    "whole": lambda array: array,
    "transposed": lambda array: array.transpose(1, 2, 0),
    "sliced": lambda array: array[2:11:3, ::-1, 5:],
    "one cell": lambda array: array[1, 2, 3, ...],
    "empty": lambda array: array[:, :0],
    "plain": np.asarray,
    "broadcast": lambda array: np.broadcast_to(array[0], (3, 20, 30)),
}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems drop pages lazily")


@pytest.fixture(params="CF")
def path(request, tmp_path):
    np.save(tmp_path / "data.npy", np.asarray(DATA, order=request.param))
    return tmp_path / "data.npy"


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_any_view_is_delivered_without_a_copy(path, view):
    array = view(np.load(path, mmap_mode="r"))
    source = MappedSource(array, 9000)
    assert_delivers(source, view(DATA))
    assert all(np.shares_memory(block, array) and block.nbytes <= 3000 for _, block in source.blocks())


def test_blocks_of_a_whole_file_are_contiguous_and_resume(path):
    source = MappedSource(np.load(path, mmap_mode="r"), 9000)
    assert all(block.flags.forc for _, block in source.blocks())
    assert_resumes(lambda: source)


@pytest.mark.parametrize("mode", ["r+", "c"])
def test_changes_to_a_memmap_survive(path, mode):
    array = np.load(path, mmap_mode=mode)
    array += 1
    assert_delivers(MappedSource(array, 9000), DATA + 1)
    np.testing.assert_array_equal(array, DATA + 1)


@pytest.mark.parametrize("access", [mmap.ACCESS_WRITE, mmap.ACCESS_COPY])
def test_changes_to_a_bare_mmap_survive(tmp_path, access):
    DATA.tofile(tmp_path / "raw")
    with open(tmp_path / "raw", "r+b") as file:
        array = np.frombuffer(mmap.mmap(file.fileno(), 0, access=access)).reshape(DATA.shape)
    array += 1
    assert_delivers(MappedSource(array, 9000), DATA + 1)
    np.testing.assert_array_equal(array, DATA + 1)


def test_works_where_madvise_is_missing(path, monkeypatch):
    monkeypatch.delattr(mmap, "MADV_DONTNEED", raising=False)
    assert_delivers(MappedSource(np.load(path, mmap_mode="r"), 9000), DATA)


@linux_only
@pytest.mark.parametrize("view", [np.s_[:], np.s_[::-1], np.s_[:, ::64]])
@pytest.mark.parametrize("mode", ["r", "r+", "bare"])
def test_resident_memory_stays_within_the_budget(tmp_path, mode, view):
    budget = 24 << 20
    with open(tmp_path / "large", "w+b") as file:
        file.truncate(128 << 20)
        array = np.frombuffer(mmap.mmap(file.fileno(), 0)) if mode == "bare" else np.memmap(file, float, mode)
    process = psutil.Process()
    before = process.memory_info().rss
    for _, block in MappedSource(array.reshape(-1, 1024)[view], budget).blocks():
        assert not block.any()
        assert process.memory_info().rss - before <= budget


def test_an_error_leaves_no_thread(path):
    with pytest.raises(RefusalError):
        MappedSource(np.load(path, mmap_mode="r"), 9000).reduce(Refusing)
    assert not reader_threads()


def test_only_mapped_arrays_are_taken(path):
    array = np.load(path, mmap_mode="r")
    assert not any(map(is_mapped, [array.copy(), array + 1, DATA, [1.0]]))
    with pytest.raises(ValueError, match="masked value"):
        MappedSource(np.ma.array(array, mask=DATA == 7), 9000).peak()
