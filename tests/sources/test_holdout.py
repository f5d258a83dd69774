"""The cells that are hidden from a fit look like its gaps."""

import numpy as np
import pytest

import sketchtt as st
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.holdout import held_cells, held_entries
from sketchtt.sources.source import Reading


def folds_of(is_known, is_dense):
    """Return a mask of the held cells for each fold."""
    source = KnownEntries(
        st.SparseTensor(np.nonzero(is_known), is_known[is_known], is_known.shape), Reading()
    )
    rng = np.random.default_rng(0)
    if is_dense:
        found = [held_cells(~is_known, source.gaps, rng)]
    else:
        hidden = held_entries(source.coords, source.shape, source.gaps, rng)
        found = [np.array(source.coords)[:, part.entries] for part in hidden]
    return [st.SparseTensor(cells, np.ones(cells.shape[1]), is_known.shape).to_array() > 0 for cells in found]


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("pattern", [(40, 30, 20), (40, 1, 20), (1, 30, 20)])
def test_a_tenth_is_held_in_the_shape_of_the_gaps(pattern, is_dense):
    is_known = np.broadcast_to(np.random.default_rng(1).random(pattern) < 0.5, (40, 30, 20))
    folds = folds_of(is_known, is_dense)
    assert (np.sum(folds, axis=0) <= is_known).all()
    for held in folds:
        assert 0.07 < held.sum() / is_known.sum() < 0.13
        assert [(held == held.take([0], axis)).all() for axis in range(3)] == [n == 1 for n in pattern]


def test_no_slice_loses_all_its_entries():
    is_known = np.random.default_rng(2).random((500, 40)) < 0.05
    folds = folds_of(is_known, False)
    assert len(folds) == 5
    assert all(np.array_equal((is_known & ~held).any(axis=1), is_known.any(axis=1)) for held in folds)
    assert not folds_of(np.eye(30, dtype=bool), False)
