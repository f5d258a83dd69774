import numpy as np
import pytest
from sketching.definitions import assert_holds, waves

import sketchtt as st

DATA = waves((6, 7, 40))


@pytest.fixture(params=["array", "file", "sparse", "slices", "dask"])
def sketch_of(request, tmp_path):
    """`st.sketch`, with an array handed over as each kind of input."""

    def sketch(array, **options):
        data = array
        if request.param == "file":
            np.save(data := tmp_path / "data.npy", array)
        elif request.param == "sparse":
            data = st.SparseTensor(np.nonzero(array), array[np.nonzero(array)], array.shape)
        elif request.param == "slices":
            data, options["axis"] = iter(np.moveaxis(array, 2, 0)), 2
        elif request.param == "dask":
            data = pytest.importorskip("dask.array").from_array(array, chunks=(4, 4, 25))
        return st.sketch(data, 32, rng=0, **options)

    return sketch


@pytest.mark.parametrize(("data", "unit"), [(DATA, 1), (DATA * 1j, 1e300), (DATA, 1e-300)])
def test_every_input_gives_the_same_sketch(sketch_of, data, unit):
    assert_holds(sketch_of(data * unit), data, unit)


@pytest.mark.parametrize("shape", [(6, 7, None), np.array([6, 7, 40])])
def test_parts_merge_into_the_whole(sketch_of, shape):
    late = sketch_of(DATA[..., 35:], shape=shape, offset=(0, 0, 35))
    assert_holds(late + sketch_of(DATA[..., :35], shape=shape), DATA)


def test_the_offset_of_a_part_does_not_move_later_blocks(sketch_of):
    sketch = sketch_of(DATA[..., 3:], shape=DATA.shape, offset=(0, 0, 3))
    assert_holds(sketch.add(DATA[..., :3]), DATA)


def test_a_part_must_lie_within_the_whole(sketch_of):
    with pytest.raises(ValueError, match="on mode 2"):
        sketch_of(DATA, shape=DATA.shape, offset=(0, 0, 1))


def test_summaries_are_not_sketched_again():
    for summary in (st.Sketch((2, 2)), st.TensorTrain([np.ones((1, 2, 1))])):
        with pytest.raises(TypeError, match="already a summary"):
            st.sketch(summary)
