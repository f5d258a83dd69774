"""What is left of an RMSE or a relative error, when some cells of a chunk have spent part of it."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._support.tiling import bounding_box
from sketchtt.codecs.layers import Spent, norm_of
from sketchtt.codecs.options import Options
from sketchtt.codecs.stamps import Stamp
from sketchtt.codecs.written import Written

_ADVICE = "write new values to whole chunks, or use max_error, which holds for any write"


def most_spent(options: Options, decoded: np.ndarray) -> float:
    """Return a limit on the norm of the errors in cells that met the target together."""
    name, value = options.target[:2]
    return value * (norm_of(decoded) / (1 - value) if name == "tol" else math.sqrt(decoded.size))


def check_clipping(written: Written) -> None:
    """Refuse data that lies too far outside the bounds."""
    target, clipping = written.options.target, written.clipping
    if not clipping.largest:
        return
    if target.is_bound or (written.target.is_bound and not written.is_lossless):
        is_met = clipping.largest <= target.value
    else:
        is_met = clipping.norm <= _allowed(written, written.is_free | written.is_at_bound, clipping.norm)
    if not is_met:
        raise ValueError(
            f"{target.measure}={target.value:g} cannot be met: the data has values up to "
            f"{clipping.largest:.3g} outside bounds=({target.low:g}, {target.high:g})"
        )


def forgotten_errors(written: Written, stamp: Stamp, is_stamped: np.ndarray, is_known: np.ndarray) -> Spent:
    """Return the errors of stamped cells whose origin is not known, unless chance explains them."""
    cells, is_unknown = written.cells, written.is_free & ~is_known
    count, expected = np.count_nonzero(is_stamped & is_unknown), stamp.chances(cells[is_unknown])
    if count <= expected + tuning.Chunks.deviations * (math.sqrt(expected) + 1):
        return Spent()
    if (written.is_free & ~is_stamped).sum() > len(written.exact):
        raise ValueError(
            f"{written.options.target.measure} cannot be kept: this chunk mixes new cells with approximated "
            "ones whose errors are not known, as happens in a large shard that is compressed again; "
            f"{_ADVICE}"
        )
    norm = most_spent(written.options, cells[is_stamped & is_unknown])
    return Spent(norm, norm)


def left_for_new_cells(written: Written, is_new: np.ndarray, spent: float) -> float:
    """Return the norm that the errors of the new cells may have, or refuse a chunk that has overspent."""
    name, value = written.options.target[:2]
    fresh = written.cells[is_new & written.is_free]
    # This leaves a margin for the next write, which must judge the data's norm by what was decoded.
    own = value * (norm_of(fresh) / (1 + 2 * value) if name == "tol" else math.sqrt(fresh.size))
    if not spent:
        return own
    is_data = written.is_free | written.is_at_bound
    if spent < (allowed := _allowed(written, is_data, spent)):
        return min(own, allowed * math.sqrt(1 - (spent / allowed) ** 2))
    # The new cells will be exact. Those that hold a common value lower an RMSE too, unless they are gaps.
    if name == "rmse" and (is_inside := is_data | is_new).any():
        is_data[tuple(slice(side.stop) for side in bounding_box(is_inside))] = True
        is_data &= np.isfinite(written.cells) & (written.missing is None or written.cells != written.missing)
    if is_new.any() and spent > _allowed(written, is_data, spent):
        raise ValueError(
            f"{name}={value:g} cannot be kept: the cells of this chunk that stay may have more error than "
            f"what is left of it allows; {_ADVICE}"
        )
    return 0.0


def _allowed(written: Written, counted: np.ndarray, spent: float) -> float:
    name, value = written.options.target[:2]
    if name == "tol":
        return value * (norm_of(written.cells[counted]) - spent)
    return value * math.sqrt(np.count_nonzero(counted))
