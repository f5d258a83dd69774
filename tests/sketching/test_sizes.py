import re

import numpy as np
import pytest
from sketching.definitions import assert_close, waves

import sketchtt as st
from sketchtt.sketching.sketch import contents_of


def test_the_bound_is_the_larger_of_the_two_terms_of_the_theorem():
    assert st.sketch_size_bound(3, 2, epsilon=0.5, delta=0.1) == 8 * 4**2 * (2 + 3**2) * 10
    assert st.sketch_size_bound(3, 2, epsilon=0.01, delta=0.1) == 8 * 4 * (2 + 3**2) * 100 * 10
    assert st.sketch_size_bound(1, 1, epsilon=1, delta=0.7) == 35
    assert st.sketch_size_bound(np.int64(1000), 1, epsilon=1, delta=0.5) == 16 * (2 + 3**999)


@pytest.mark.parametrize(
    ("name", "value"),
    [("order", 0), ("rank", -1), ("epsilon", 0), ("epsilon", np.inf), ("delta", 1), ("delta", np.nan)],
)
def test_the_bound_names_a_bad_argument(name, value):
    with pytest.raises(ValueError, match=name):
        st.sketch_size_bound(**{"order": 3, "rank": 2, "epsilon": 0.5, "delta": 0.5, name: value})


@pytest.mark.parametrize("shape", [(7,), (40, 50), (200, 150, 130), (3,) * 12, (40, None, 50), (None, 3)])
@pytest.mark.parametrize("size", [{"sketch_size": 100}, {"sketch_size": 3000}, {"rank": 3}, {}])
def test_a_sketch_knows_its_size_and_needs_more_for_its_fit(shape, size):
    sketch = st.Sketch(shape, **size).add(np.ones((1,) * len(shape)))
    held = sum(matrix.nbytes for matrix in contents_of(sketch).fibres.planes[0])
    assert sketch.nbytes == held < st.Sketch.memory_needed(shape, **size) / 2
    assert sketch.add(np.full((1,) * len(shape), 1j)).nbytes == 2 * held


@pytest.mark.parametrize("size", [{"sketch_size": 10**7}, {"sketch_size": 10**10}, {"rank": 1000}])
def test_an_oversized_sketch_is_refused_with_its_size(size):
    with pytest.raises(MemoryError, match=r"needs [\d.]+ [TP]iB"):
        st.Sketch((10**6,) * 3, **size)


@pytest.mark.parametrize(("shape", "rank"), [((30, 40), 9), ((20, 21, 22), 5), ((20, 21, 22), (1, 9))])
def test_a_rank_too_high_names_the_least_size_that_works(shape, rank):
    data = waves(shape) if np.min(rank) > 1 else np.ones(shape)
    with pytest.raises(ValueError, match="at least") as refusal:
        st.decompose(st.sketch(data, 8, rng=0), rank=rank)
    least, advised = map(int, re.search(r"at least (\d+), and (\d+)", str(refusal.value)).groups())
    with pytest.raises(ValueError, match="at least"):
        st.decompose(st.sketch(data, least - 1, rng=0), rank=rank)
    for size in (least, advised):
        assert_close(
            st.decompose(st.sketch(data, size, rng=0), rank=rank, rng=0).train.to_array(), data, 1e-6
        )


def test_a_tensor_smaller_than_its_sketch_is_kept_whole():
    data = np.random.default_rng(0).standard_normal((5, 6, 7))
    assert_close(st.decompose(st.sketch(data, rank=2, rng=0), rank=7).train.to_array(), data, 1e-10)
