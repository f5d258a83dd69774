"""The planner's choices, as a table, and the manual's account of them."""

import re
from pathlib import Path

import numpy as np
import pytest
from tensors import as_sparse, low_rank

import sketchtt as st
from sketchtt.engine.planner import choose
from sketchtt.engine.planner.request import Request
from sketchtt.engine.plans.plan import Plan
from sketchtt.engine.plans.svd import (
    DenseSvd,
    TwoPasses,
)
from sketchtt.engine.plans.sweeps import ExactSweeps, OnePass
from sketchtt.sketching.scheme import Sizes
from sketchtt.sources.facts import Gaps, Traits
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.gaps.places import listed
from sketchtt.train.ranks import feasible_ranks

MIB = 1 << 20
CUBE, SMALL, HUGE = (400, 400, 400), (30, 30, 30), (10**5,) * 3


def traits(kind, shape=CUBE, **more):
    in_blocks = {"memory": 512 * MIB}
    facts = {
        "stored": in_blocks,
        "dask": {**in_blocks, "is_remote": True},
        "stream": {**in_blocks, "can_reread": False},
        "sketch": {"can_reread": False},
        "train": {"ranks": (1, 30, 30, 1)},
    }
    return Traits(shape, np.dtype(float), **facts.get(kind, {}), **more)


ARRAY, FILE, DASK, TRAIN = map(traits, ("array", "stored", "dask", "train"))
LONG = traits("array", (1000, 400, 1000))
SPARSE = traits("sparse", HUGE, entries=10**6)
FULL = traits("sparse", CUBE, entries=400**3 // 100)
STREAM = traits("stream", (400, 400, None))
SKETCH = traits("sketch", sizes=Sizes.for_rank(CUBE, 10))


def gaps_of(shape, known, **more):
    """Gaps that are counted, but whose map is never looked at."""
    return Gaps(known, 0.0, [[]] * len(shape), GapMap(shape, listed(np.zeros((3, 0), int))), **more)


HALF, FEW, MOST = (gaps_of(CUBE, 400**3 * percent // 100) for percent in (50, 1, 95))
LAND = gaps_of(CUBE, 400**3 // 10, constant_modes={0: np.indices((1, 400, 400))[1] < 40})


def chosen(of, method="auto", rank=10, tol=None, sketch_size=None, given=()):
    ranks = feasible_ranks([length or 10**6 for length in of.shape], rank)
    return choose(
        of, Request(method, ranks, tol, sketch_size, frozenset([*given, *["rank"] * bool(of.gaps)]))
    )


def spelled(plan):
    """Name a plan, the one within it, and the choices that it has made."""
    parts = [part for name, part in vars(plan).items() if name != "otherwise"]
    inner = [spelled(part) for part in parts if isinstance(part, Plan)]
    inner += [name for name in ("pilot", "load", "projection") if getattr(plan, name, None)]
    return type(plan).__name__ + (f"({', '.join(inner)})" if inner else "")


@pytest.mark.parametrize(
    ("of", "asked", "expected"),
    [
        (ARRAY, {}, "Refined(TwoPasses)"),
        (ARRAY, {"tol": 0.1}, "DenseSvd"),
        (LONG, {"tol": 0.1}, "TwoPasses"),
        (ARRAY, {"tol": 0.1, "given": ["hashes"]}, "TwoPasses"),
        (traits("array", (100,) * 3), {"given": ["hashes"]}, "Refined(TwoPasses)"),
        (ARRAY, {"tol": 1e-4}, "TwoPasses"),
        (traits("array", SMALL), {}, "Refined(SmallSvd)"),
        (Traits(SMALL, np.dtype(complex)), {}, "Refined(DenseSvd)"),
        (traits("array", (1500, 1500)), {}, "Refined(DenseSvd)"),
        (traits("array", SMALL), {"method": "two-pass"}, "TwoPasses"),
        (ARRAY, {"method": "tt-svd"}, "ReferenceSvd"),
        (ARRAY, {"given": ["init"]}, "ExactSweeps"),
        (LONG, {"given": ["init"], "tol": 0.1}, "ExactSweeps(TwoPasses)"),
        (ARRAY, {"method": "tt-als"}, "ExactSweeps(TwoPasses)"),
        (ARRAY, {"method": "tt-ts"}, "ReusedSketches"),
        (ARRAY, {"method": "tt-random"}, "NoisySweeps(pilot)"),
        (LONG, {"method": "tt-random", "tol": 0.1}, "NoisySweeps(TwoPasses)"),
        (ARRAY, {"method": "one-pass"}, "OnePass"),
        (traits("array", SMALL), {"method": "one-pass"}, "load, Refined(SmallSvd)"),
        (FILE, {}, "Refined(TwoPasses)"),
        (traits("stored", HUGE), {}, "TwoPasses"),
        (traits("stored", SMALL), {}, "load, Refined(SmallSvd)"),
        (traits("stored", SMALL), {"method": "two-pass"}, "TwoPasses"),
        (FILE, {"rank": 400}, "load, Refined(DenseSvd)"),
        (DASK, {}, "Refined(TwoPasses)"),
        (traits("dask", SMALL), {}, "Refined(TwoPasses)"),
        (SPARSE, {}, "ExactSweeps(SparseStart)"),
        (SPARSE, {"tol": 0.5}, "SparseSvd"),
        (SPARSE, {"method": "tt-ts"}, "ReusedSketches(SparseStart)"),
        (SPARSE, {"method": "tt-random"}, "NoisySweeps(SparseStart)"),
        (SPARSE, {"method": "one-pass"}, "OnePass"),
        (FULL, {}, "load, Refined(TwoPasses)"),
        (FULL, {"method": "tt-als"}, "ExactSweeps(SparseStart)"),
        (traits("array", gaps=MOST), {}, "Refilling(TwoPasses, load)"),
        (traits("array", gaps=MOST), {"given": ["ridge"]}, "Completion(TwoPasses)"),
        (traits("array", gaps=HALF), {}, "Completion(TwoPasses)"),
        (traits("stored", gaps=HALF), {}, "Refilling(TwoPasses)"),
        (traits("stored", SMALL, gaps=gaps_of(SMALL, 26_000)), {}, "Refilling(SmallSvd, load)"),
        (traits("stored", SMALL, gaps=gaps_of(SMALL, 15_000)), {}, "Completion"),
        (traits("array", gaps=FEW), {}, "Completion"),
        (traits("stored", gaps=FEW), {}, "Completion"),
        (traits("stored", (1000,) * 3, gaps=gaps_of((1000,) * 3, 10**8)), {}, "Refilling(TwoPasses)"),
        (traits("array", gaps=LAND), {}, "Refilling(TwoPasses, load, projection)"),
        (traits("array", gaps=LAND), {"method": "tt-als"}, "Refilling(TwoPasses, load)"),
        (traits("sparse", HUGE, entries=10**6, gaps=gaps_of(HUGE, 10**6)), {}, "Completion"),
        (
            traits("sparse", HUGE, entries=10**6, gaps=gaps_of(HUGE, 10**15 - 9)),
            {},
            "Refilling(SparseSvd)",
        ),
        (STREAM, {}, "OnePass"),
        (SKETCH, {"rank": 5}, "OnePass"),
        (TRAIN, {}, "Rounding"),
        (TRAIN, {"method": "one-pass"}, "OnePassOfTrain"),
    ],
)
def test_plans(of, asked, expected):
    choice = chosen(of, **asked)
    assert "load, " * choice.load + spelled(choice.plan) == expected
    assert choice.reason and choice == chosen(of, **asked)


@pytest.mark.parametrize(("of", "is_in_memory"), [(LONG, True), (FILE, False), (DASK, False)])
def test_two_passes_end_in_the_tt_svd_that_suits_the_data(of, is_in_memory):
    assert chosen(of, tol=0.1).plan.otherwise == DenseSvd(is_in_memory)


@pytest.mark.parametrize(
    ("of", "asked", "used"),
    [
        (ARRAY, {}, {"hashes", "sketch_size"}),
        (ARRAY, {"method": "tt-als"}, {"sigma", "hashes"}),
        (SPARSE, {"method": "tt-random"}, {"sigma", "sketch_size"}),
        (TRAIN, {}, set()),
        (SKETCH, {}, {"sigma", "sketch_size"}),
    ],
)
def test_a_plan_knows_the_arguments_that_it_uses(of, asked, used):
    assert chosen(of, **asked).plan.uses & {"sigma", "hashes", "sketch_size"} == used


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
def test_requests_without_a_chosen(of, asked, error, message):
    with pytest.raises(error, match=message):
        chosen(of, **asked)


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
METHOD_OF = {TwoPasses: "two-pass", ExactSweeps: "tt-als", OnePass: "one-pass"}


def test_the_manual_says_what_auto_does():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    section = manual.split("## What `auto` does")[1].split("\n## ")[0]
    rows = re.findall(r'^\| (.+?) \| (yes|no) \| `"(.+?)"`', section, re.MULTILINE)
    choices = {name: chosen(of, **asked) for name, (of, asked) in MANUAL.items()}
    assert rows == [
        (name, "yes" if load else "no", METHOD_OF.get(type(getattr(plan, "first", plan)), "tt-svd"))
        for name, (plan, _, load, _) in choices.items()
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
