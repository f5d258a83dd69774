"""The error that a user accepts, in any of its three forms, and the warnings about it."""

import math
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.checks import finite_number
from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt.api.fit import Fit
from sketchtt.solvers.settings import Tolerance
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import check_tolerance

# A constant is a train of rank 1, so higher ranks than these show that the tolerance asked for more.
_CONSTANT_RANK = 2


class Accuracy(NamedTuple):
    """The argument ``tol``, ``rmse`` or ``psnr``, and its value."""

    name: str
    value: float

    def tolerance(self, source: Source) -> Tolerance:
        """Return it in the solvers' terms. A PSNR may take one read, for the peak."""
        if self.name != "psnr":
            return Tolerance(self.value, is_absolute=self.name == "rmse")
        if source.kind == "sketch" or (source.kind in ("stream", "train") and not full_scale(source.dtype)):
            raise ValueError(
                "psnr needs the data's largest value, which a sketch, a train or an iterator does not show; "
                "give rmse=peak / 10 ** (psnr / 20)"
            )
        return Tolerance(peak_of(source) * 10 ** (-self.value / 20), is_absolute=True)


def checked_accuracy(tol: Any, rmse: Any, psnr: Any) -> Accuracy | None:
    """Return the one of the three that is given, if any."""
    if rmse is None and psnr is None:
        return None if tol is None else Accuracy("tol", check_tolerance(tol))
    given = {
        name: value for name, value in (("tol", tol), ("rmse", rmse), ("psnr", psnr)) if value is not None
    }
    if len(given) > 1:
        raise ValueError(f"give only one of tol, rmse and psnr, not {' and '.join(given)}")
    ((name, value),) = given.items()
    return Accuracy(name, finite_number(value, name, may_be_zero=False))


def peak_of(source: Source) -> float:
    """Return the largest value of 8-bit and 16-bit pictures, and the largest magnitude of other data."""
    return full_scale(source.dtype) or source.peak()


def full_scale(dtype: np.dtype) -> float:
    """Return the largest value of a type that pictures have, and 0 for other types."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" and dtype.itemsize <= 2 else 0.0


def warn_of_miss(accuracy: Accuracy, tolerance: Tolerance, fit: Fit, has_cap: bool) -> None:
    """Say how far `fit` is from the accuracy that was asked for, and what would help."""
    train = fit.train
    if fit.error < 100 * np.finfo(train.dtype).eps:
        remedy = f"that is the rounding level of {train.dtype}"
    elif fit.method == "one-pass":
        remedy = "use a larger sketch_size" + " or a higher cap on the rank" * has_cap
    else:
        remedy = "raise the cap on the rank" if has_cap else "allow more memory"
    reached = f"error is {fit.error:.3g}" if accuracy.name == "tol" else f"RMSE is {fit.rmse:.3g}"
    if accuracy.name == "psnr" and tolerance.value:
        reached = f"PSNR is {accuracy.value - 20 * math.log10(fit.rmse / tolerance.value):.4g} dB"
    if fit.error_is_estimate:
        reached += ", by an estimate that may flatter it,"
    warn_caller(
        f"{accuracy.name}={accuracy.value:g} was not reached: the {reached} at ranks {train.ranks}; {remedy}",
        AccuracyWarning,
    )


def warn_if_above_spread(tol: float, source: Source, fit: Fit) -> None:
    """Warn if the data's mean alone would meet a relative tolerance."""
    if max(fit.train.ranks) > _CONSTANT_RANK and not source.gaps:
        return
    size = source.root_mean_square(source.energy)
    spread = source.spread() if source.gaps else _spread(fit.train, fit.error, size, tol)
    # Data that is constant but for rounding has nothing to lose. With gaps, the spread is a difference.
    if max(4 * np.finfo(fit.train.dtype).eps, 1e-6 if source.gaps else 1e-12) < spread < tol:
        warn_above_spread(tol, size, spread * size)


def warn_above_spread(tol: float, size: float, spread: float) -> None:
    """Say that `tol` exceeds the `spread` of data whose root mean square is `size`."""
    warn_caller(
        f"tol={tol:g} allows an RMSE of {tol * size:.3g}, which is more than the data's whole spread "
        f"(a standard deviation of about {spread:.3g}), because tol is relative to the size of "
        "the values and not to their variation; give rmse= in the data's units"
    )


def _spread(train: TensorTrain, error: float, size: float, tol: float) -> float:
    """Estimate the relative error of the data's mean, from its train. It may give infinity above `tol`."""
    mean: Any = train.mean()
    if not 0 < size < math.inf or not mean or 1 - (abs(mean) / size) ** 2 > 4 * tol**2 + 1e-5:
        return math.inf
    scaled = train.astype(np.promote_types(train.dtype, float)) / mean
    return math.hypot((scaled - 1).norm() / scaled.norm(), error)
