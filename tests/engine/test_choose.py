"""The planner's routes, as a table, and the manual's account of them."""

import re
from pathlib import Path

import numpy as np
import pytest
from tensors import as_sparse, low_rank

import sketchtt as st
from sketchtt.engine.choose import choose
from sketchtt.engine.route import Request
from sketchtt.sketching.scheme import Sizes
from sketchtt.sources.source import Gaps, Traits
from sketchtt.train.ranks import feasible_ranks

MIB = 1 << 20
CUBE, SMALL, HUGE = (400, 400, 400), (30, 30, 30), (10**5,) * 3


def traits(kind, shape=CUBE, **more):
    memory = 512 * MIB if kind in ("stored", "dask", "stream") else None
    return Traits(kind, shape, np.dtype(float), memory, **more)


ARRAY, FILE, DASK, TRAIN = map(traits, ("array", "stored", "dask", "train"))
LONG = traits("array", (1000, 400, 1000))
SPARSE = traits("sparse", HUGE, entries=10**6)
FULL = traits("sparse", CUBE, entries=400**3 // 100)
STREAM = traits("stream", (400, 400, None))
SKETCH = traits("sketch", sizes=Sizes.for_rank(CUBE, 10))
CLOUDS, FEW = Gaps(400**3 // 2, 0.0, [], None), Gaps(400**3 // 100, 0.0, [], None)
LAND = Gaps(400**3 // 10, 0.0, [], None, constant_modes=(0,))


def route(of, method="auto", rank=10, tol=None, sketch_size=None, given=()):
    ranks = feasible_ranks([length or 10**6 for length in of.shape], rank)
    return choose(of, Request(method, ranks, tol, sketch_size, frozenset(given)))


@pytest.mark.parametrize(
    ("of", "asked", "solver", "details"),
    [
        (ARRAY, {}, "two passes", {"may_refine": True, "load": False}),
        (ARRAY, {"tol": 0.1}, "subspace SVD", {"may_refine": False}),
        (LONG, {"tol": 0.1}, "two passes", {"may_refine": False}),
        (ARRAY, {"tol": 0.1, "given": ["hashes"]}, "two passes", {"unused": ()}),
        (traits("array", (100,) * 3), {"given": ["hashes"]}, "two passes", {"unused": ()}),
        (ARRAY, {"tol": 1e-4}, "two passes", {}),
        (traits("array", SMALL), {}, "small SVD", {"may_refine": True}),
        (Traits("array", SMALL, np.dtype(complex)), {}, "subspace SVD", {"may_refine": True}),
        (traits("array", (1500, 1500)), {}, "subspace SVD", {}),
        (traits("array", SMALL), {"method": "two-pass"}, "two passes", {"may_refine": False}),
        (ARRAY, {"method": "tt-svd"}, "reference SVD", {}),
        (ARRAY, {"given": ["init"]}, "exact sweeps", {"start": None}),
        (LONG, {"given": ["init"], "tol": 0.1}, "exact sweeps", {"start": "two passes"}),
        (ARRAY, {"method": "tt-als"}, "exact sweeps", {"start": "two passes", "measure": "exact"}),
        (ARRAY, {"method": "tt-ts"}, "sketched sweeps", {"start": "pilot sketch", "measure": "probe"}),
        (LONG, {"method": "tt-random", "tol": 0.1}, "sampled sweeps", {"start": "two passes"}),
        (ARRAY, {"method": "one-pass"}, "one pass", {"measure": "probe"}),
        (
            traits("array", SMALL),
            {"method": "one-pass"},
            "small SVD",
            {"load": True, "method": "one-pass"},
        ),
        (FILE, {}, "two passes", {"load": False, "may_refine": True}),
        (traits("stored", HUGE), {}, "two passes", {"may_refine": False}),
        (traits("stored", SMALL), {}, "small SVD", {"load": True}),
        (traits("stored", SMALL), {"method": "two-pass"}, "two passes", {"load": False}),
        (FILE, {"rank": 400}, "subspace SVD", {"load": True}),
        (DASK, {}, "two passes", {}),
        (traits("dask", SMALL), {}, "two passes", {"load": False}),
        (SPARSE, {}, "exact sweeps", {"start": "sparse start", "load": False}),
        (SPARSE, {"tol": 0.5}, "sparse SVD", {}),
        (SPARSE, {"method": "tt-ts"}, "sketched sweeps", {"start": "sparse start", "measure": "exact"}),
        (SPARSE, {"method": "one-pass"}, "one pass", {}),
        (FULL, {}, "two passes", {"load": True}),
        (FULL, {"method": "tt-als"}, "exact sweeps", {"load": False}),
        (traits("array", gaps=CLOUDS), {}, "refilling", {"load": True, "projection": None}),
        (traits("stored", gaps=CLOUDS), {}, "refilling", {"load": False}),
        (traits("stored", SMALL, gaps=Gaps(20_000, 0.0, [], None)), {}, "refilling", {"load": True}),
        (traits("array", gaps=FEW), {}, "completion", {}),
        (traits("stored", gaps=FEW), {}, "completion", {}),
        (traits("stored", (1000,) * 3, gaps=Gaps(10**8, 0.0, [], None)), {}, "refilling", {"load": False}),
        (traits("array", gaps=LAND), {}, "refilling", {}),
        (traits("array", gaps=LAND), {"method": "tt-als"}, "refilling", {"projection": None}),
        (traits("sparse", HUGE, entries=10**6, gaps=Gaps(10**6, 0.0, [], None)), {}, "completion", {}),
        (STREAM, {}, "one pass", {}),
        (SKETCH, {"rank": 5}, "one pass", {"sizes": SKETCH.sizes}),
        (TRAIN, {}, "rounding", {}),
        (TRAIN, {"method": "one-pass"}, "one pass", {"start": "rounding", "measure": "exact"}),
        (ARRAY, {"given": ["sigma", "hashes"]}, "two passes", {"unused": ("sigma",)}),
        (TRAIN, {"sketch_size": 9, "given": ["sketch_size"]}, "rounding", {"unused": ("sketch_size",)}),
        (SKETCH, {"given": ["hashes", "callback"]}, "one pass", {"unused": ("hashes",)}),
    ],
)
def test_routes(of, asked, solver, details):
    chosen = route(of, **asked)
    assert (chosen.solver, {name: getattr(chosen, name) for name in details}) == (solver, details)
    assert chosen.reason and chosen == route(of, **asked)


@pytest.mark.parametrize(
    ("of", "asked", "error", "message"),
    [
        (STREAM, {"method": "tt-als"}, ValueError, "only one pass"),
        (SKETCH, {"method": "two-pass"}, ValueError, "only one pass"),
        (SKETCH, {"rank": 60}, ValueError, "needs a sketch_size of at least"),
        (SKETCH, {"sketch_size": 7}, ValueError, "already has sketch_size"),
        (SPARSE, {"method": "tt-svd"}, MemoryError, "would densify"),
    ],
)
def test_requests_without_a_route(of, asked, error, message):
    with pytest.raises(error, match=message):
        route(of, **asked)


# Each row of the manual's table, by its first cell.
MANUAL = {
    "a large array": (ARRAY, {}),
    "a small array, or one that a sketch would hardly shrink": (traits("array", SMALL), {}),
    "an array with `tol`, and a mode of up to a few hundred at either end": (ARRAY, {"tol": 0.1}),
    "a file or a lazy array above 32 MiB": (traits("stored", (162, 162, 162)), {}),
    "a smaller one": (traits("stored", (161, 161, 161)), {}),
    "a Dask array": (traits("dask", SMALL), {}),
    "sparse data": (SPARSE, {}),
    "sparse data, with `tol`": (SPARSE, {"tol": 0.5}),
    "sparse data with about one cell in a hundred filled, if it fits in 512 MiB": (FULL, {}),
    "an iterator of slices": (STREAM, {}),
    "a `Sketch`": (SKETCH, {}),
    "a train": (TRAIN, {}),
    "an array, with `init`": (ARRAY, {"given": ["init"]}),
}
METHOD_OF = {"two passes": "two-pass", "exact sweeps": "tt-als", "one pass": "one-pass"}


def test_the_manual_says_what_auto_does():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    section = manual.split("## What `auto` does")[1].split("\n## ")[0]
    rows = re.findall(r'^\| (.+?) \| (yes|no) \| `"(.+?)"`', section, re.MULTILINE)
    routes = {name: route(of, **asked) for name, (of, asked) in MANUAL.items()}
    assert rows == [
        (name, "yes" if chosen.load else "no", METHOD_OF.get(chosen.solver, "tt-svd"))
        for name, chosen in routes.items()
    ]


@pytest.mark.parametrize(
    ("data", "method", "reason"),
    [
        (low_rank((130, 130, 130), 3, 0.1), "two-pass", "A sketch is much smaller than the array"),
        (low_rank((300, 300), 3, 0.1), "tt-svd", "A sketch would hardly shrink the array"),
        (low_rank((9, 9, 9), 3, 0.1), "tt-svd", "The array is small"),
        (as_sparse(np.eye(300)[:, :, None] * [1, 2]), "tt-als", "The data is too sparse"),
        (st.TensorTrain([np.ones((1, 4, 1))] * 3), "tt-svd", "The input is a train"),
    ],
)
def test_a_fit_names_its_method_and_gives_its_reason(data, method, reason):
    fit = st.decompose(data, 3, rng=0)
    assert fit.method == method
    assert fit.reason.startswith(reason) and fit.reason.endswith(".")
