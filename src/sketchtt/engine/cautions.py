"""What a user is warned of once a result is known."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt.engine.fit import Fit
from sketchtt.engine.planner.request import Choice
from sketchtt.solvers.settings import Outcome, Steering
from sketchtt.sources.facts import Survey
from sketchtt.sources.source import Source
from sketchtt.target import Target
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import degrees_of_freedom

# A constant is a train of rank 1, so higher ranks than these show that the tolerance asked for more.
_CONSTANT_RANK = 2
_MOST_LISTED = 5


def warn_of_unused(choice: Choice, given: frozenset[str], steering: Steering) -> None:
    """Name the `given` arguments that have no effect."""
    if given <= {"rank"}:
        return
    idle = given - choice.plan.uses
    if unused := [name for name in (*Steering._fields, "sketch_size", "hashes", "ridge") if name in idle]:
        verb = "has" if len(unused) == 1 else "have"
        warn_caller(f"{' and '.join(unused)} {verb} no effect here: {choice.reason}")
    if steering.stop == "never" and steering.stop_tol is not None:
        warn_caller("stop_tol has no effect with stop='never'")


def warn_of_excess(outcome: Outcome, method: str, memory: int | None) -> None:
    """Say if a form of TT-SVD may be further from the exact one than is promised."""
    if outcome.excess > tuning.TwoPasses.excess_allowed:
        remedy = "use method='auto'" if method == "two-pass" else "use method='tt-als'"
        warn_caller(
            "the error may be more than 1% above TT-SVD's, because the sketch is too small for this data or "
            f"singular values are tied; {remedy}{' or allow more memory' * (memory is not None)}",
            AccuracyWarning,
        )


def warn_of_miss(asked: Target, in_rmse: Target, fit: Fit) -> None:
    """Say how far `fit` is from what was `asked`, and what would help. `in_rmse` has a PSNR as an RMSE."""
    train, has_cap = fit.train, asked.ranks is not None
    if fit.error < 100 * np.finfo(train.dtype).eps:
        remedy = f"that is the rounding level of {train.dtype}"
    elif fit.method == "one-pass":
        remedy = "use a larger sketch_size" + " or a higher cap on the rank" * has_cap
    else:
        remedy = "raise the cap on the rank" if has_cap else "allow more memory"
    reached = f"error is {fit.error:.3g}" if asked.measure == "tol" else f"RMSE is {fit.rmse:.3g}"
    if asked.measure == "psnr" and in_rmse.value:
        reached = f"PSNR is {asked.value - 20 * math.log10(fit.rmse / in_rmse.value):.4g} dB"
    if fit.error_is_estimate:
        reached += ", by an estimate that may flatter it,"
    warn_caller(
        f"{asked.measure}={asked.value:g} was not reached: the {reached} at ranks {train.ranks}; {remedy}",
        AccuracyWarning,
    )


def warn_if_above_spread(tol: float, source: Source, fit: Fit) -> None:
    """Warn if the data's mean alone would meet a relative tolerance."""
    gaps = source.survey.gaps
    if max(fit.train.ranks) > _CONSTANT_RANK and not gaps:
        return
    size = source.units.root_mean_square(source.energy)
    spread = source.survey.spread if gaps else math.hypot(_spread(fit.train), fit.error)
    # Data that is constant but for rounding has nothing to lose. With gaps, the spread is a difference.
    if max(4 * np.finfo(fit.train.dtype).eps, 1e-6 if gaps else 1e-12) < spread < tol:
        warn_above_spread(tol, size, spread * size)


def warn_above_spread(tol: float, size: float, spread: float) -> None:
    """Say that `tol` exceeds the `spread` of data whose root mean square is `size`."""
    warn_caller(
        f"tol={tol:g} allows an RMSE of {tol * size:.3g}, which is more than the data's whole spread "
        f"(a standard deviation of about {spread:.3g}), because tol is relative to the size of "
        "the values and not to their variation; give rmse= in the data's units"
    )


def _spread(train: TensorTrain) -> float:
    """Return the relative error of the train's mean, or infinity if the train is zero.

    The mean and the covariance of the trailing cores' product are carried along, so that nothing cancels.
    """
    mean, covariance = np.ones(1), np.zeros((1, 1))
    for core in reversed(train.cores):
        rank, length, _ = core.shape
        core = core / (np.float64(np.abs(core).max()) or 1.0)
        slices = core @ mean
        mean = slices.sum(axis=1) / length
        slices -= mean[:, None]
        inner = (core @ covariance).reshape(rank, -1) @ core.reshape(rank, -1).conj().T
        covariance = (inner + slices @ slices.conj().T) / length
        if not (energy := abs(covariance.trace() + np.vdot(mean, mean))):
            return math.inf
        mean, covariance = mean / math.sqrt(energy), covariance / energy
    return math.sqrt(abs(covariance.item()))


def warn_of_unknowable(survey: Survey, fit: Fit) -> None:
    """Say where the known cells do not determine what the train predicts."""
    gaps = survey.gaps
    assert gaps is not None
    places = [
        f"{', '.join(map(str, empty[:_MOST_LISTED]))}"
        f"{f' and {len(empty) - _MOST_LISTED} more' * (len(empty) > _MOST_LISTED)} of axis {k}"
        f"{f' ({fit.labels.dims[k]})' if fit.labels else ''}"
        for k, empty in enumerate(gaps.empty_slices)
        if len(empty)
    ]
    if places:
        warn_caller(
            f"there is no known cell in slice {'; '.join(places)}; "
            "the train gives such a slice the mean of the others"
        )
    if fit.validation_error is not None:
        # A mean that meets the user's goal is no surprise.
        is_overfit = fit.error < 0.9 * survey.spread and fit.validation_error > max(survey.spread, 1e-6)
        if fit.stop_reason == "stalled" or is_overfit:
            warn_caller(
                "the train predicts held-out cells no better than the mean of the known cells does"
                f"{', so it is that mean' * (fit.stop_reason == 'stalled')}; "
                "too few cells are known, or the rank is too low or the ridge too high for them",
                AccuracyWarning,
            )
        return
    lengths = [n - len(empty) for n, empty in zip(fit.train.shape, gaps.empty_slices, strict=True)]
    if (free := degrees_of_freedom(lengths, fit.train.ranks)) > gaps.known:
        warn_caller(
            f"a train of ranks {fit.train.ranks} has {free:,} degrees of freedom, but only {gaps.known:,} "
            "cells are known, so its error says nothing about its values in the gaps; lower the rank to "
            "predict them"
        )
