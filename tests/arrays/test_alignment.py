"""Labelled slices whose dimensions or labels come in different orders."""

import numpy as np
import pytest

import sketchtt as st
from sketchtt import arrays

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")

X = np.random.default_rng(0).random((4, 3, 3))
PAGES = [xr.DataArray(page, {"y": [10, 20, 30], "x": list("abc")}, ("y", "x")) for page in X]
TABLES = [pd.DataFrame(page, [10, 20, 30], list("abc")) for page in X]


def shuffled(pages):
    if isinstance(pages[0], xr.DataArray):
        return [pages[0], pages[1].T, pages[2][[2, 0, 1], ::-1], pages[3][::-1].T]
    return [pages[0], pages[1].T, pages[2].iloc[[2, 0, 1], ::-1], pages[3].iloc[::-1].T]


def expand(data):
    return st.decompose(data, 12, rng=0).train.to_array()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pages", [PAGES, TABLES, [page.to_pandas() for page in PAGES]])
def test_slices_are_aligned_with_the_first(pages):
    slices = shuffled(pages)
    np.testing.assert_allclose(expand(tuple(slices)), X)
    np.testing.assert_allclose(expand([slices[:2], slices[2:][::-1]]), X[[[0, 1], [3, 2]]])
    np.testing.assert_array_equal([np.asarray(page) for page in arrays.aligned_slices(iter(slices))], X)
    np.testing.assert_array_equal(slices[1], X[1].T)


def test_dimensions_without_labels_and_series():
    pages = [xr.Variable(("y", "x"), page) for page in X]
    np.testing.assert_allclose(expand([X[0], pages[1], pages[2].T, pages[3]]), X)
    np.testing.assert_allclose(expand([TABLES[0].iloc[0], TABLES[0].iloc[1, ::-1]]), X[0, :2])


def test_slices_are_drawn_one_at_a_time():
    slices = iter(X)
    next(arrays.aligned_slices(slices))
    assert len(list(slices)) == 3


@pytest.mark.parametrize(
    "other",
    [PAGES[1].T.rename(y="z"), PAGES[1].assign_coords(x=list("cad")), PAGES[1].assign_coords(x=list("bba"))],
)
def test_slices_that_cannot_be_matched_are_named(other):
    with pytest.raises(ValueError, match="slice 2 has"):
        st.decompose([PAGES[0], PAGES[0], other], 2)


def test_windows_of_a_series_are_taken_by_position_with_one_warning():
    series = pd.Series(np.arange(6.0))
    with pytest.warns(UserWarning, match="slice 1 has other labels") as caught:
        hankel = expand([series.iloc[start : start + 3] for start in range(4)])
    np.testing.assert_allclose(hankel, np.add.outer(range(4), range(3)), atol=1e-12)
    assert len(caught) == 1
