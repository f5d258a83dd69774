"""How large a sketch must be.

A least-squares problem with s unknowns, sketched to m rows, leaves a squared error that is larger than the
best by about the factor ``1 + s / (m - s)``, and the excesses of different cores add up. Every default here
follows from that law. ``benchmarks/paper`` measures it: it holds up to about order 6, and is optimistic
beyond, which is why small modes are merged.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Real
from typing import Any

from sketchtt._support.checks import positive_integer
from sketchtt._support.memory import require_memory
from sketchtt.sketching.hashes import LARGEST_INDEX, LARGEST_SIZE
from sketchtt.sketching.transforms import fast_size

# Rows for each unknown. One pass aims at 9% more squared error: 1/16 from the middle, 1/80 from each end.
INNER_ROWS = 16
END_ROWS = 80
# Below this, a fit is mostly noise.
FEWEST_ROWS = 2
# With few unknowns the excess varies widely from one draw to the next.
SMALLEST_SIZE = 512
# Enough for a relative error to be estimated within a few percent.
PROBE_SIZE = 8192


def checked_modes(shape: Any, may_be_open: bool = False) -> tuple[Any, ...]:
    """Return a user's `shape`, whose modes must be short enough to hash, or ``None`` if they may be open."""
    if not isinstance(shape, Iterable):
        raise TypeError(f"shape must be a sequence of mode sizes, not {shape!r}")
    if not (sizes := tuple(shape)):
        raise ValueError("shape must have at least one mode")
    return tuple(
        n if n is None and may_be_open else positive_integer(n, "a mode size", LARGEST_INDEX) for n in sizes
    )


def checked_size(sketch_size: Any, slices: int) -> int:
    """Return a user's `sketch_size`, for a sketch of about `slices` rows."""
    size = positive_integer(sketch_size, "sketch_size")
    if size > LARGEST_SIZE:
        require_memory(8 * size * slices, f"a sketch with sketch_size {size}")
    return positive_integer(size, "sketch_size", LARGEST_SIZE)


def rows_for(count: int, rows_each: int) -> int:
    """Return a sketch size with `rows_each` rows for each of `count` unknowns."""
    return fast_size(max(SMALLEST_SIZE, rows_each * count))


def widened(ranks: Iterable[int]) -> list[int]:
    """Return the highest ranks at which a sketch is fitted, for a train of `ranks`.

    The noise of a fit is in proportion to its residual, which higher ranks shrink. Rounding then drops the
    noise in the extra directions.
    """
    inner = list(ranks)[1:-1]
    return [1, *(rank + max(4, rank // 3) for rank in inner), 1]


def sketch_size_bound(order: int, rank: int, *, epsilon: float, delta: float) -> int:
    """Return the sketch size that the theory of Chen, Jiang, Yu and Qi asks for.

    With this size, a sketched core update is within a factor ``1 + epsilon`` of the optimal objective with
    probability at least ``1 - delta``. The bound is ``8 s (2 + 3**q) max(s, 1 / epsilon) / delta``, where
    ``s = rank**2`` and ``q = order - 1``. It is far above what is needed in practice, which is about
    ``s / epsilon``.

    Parameters
    ----------
    order : int
        The number of modes.
    rank : int
        The rank on each side of the core.
    epsilon : float
        The relative excess allowed, above 0.
    delta : float
        The probability of failure, between 0 and 1.

    Returns
    -------
    int
        The number of rows.

    Examples
    --------
    >>> sketch_size_bound(3, 20, epsilon=0.5, delta=0.5)
    28160000
    """
    count = positive_integer(rank, "rank") ** 2
    variance = 2 + 3 ** (positive_integer(order, "order") - 1)
    if not (isinstance(epsilon, Real) and 0 < float(epsilon) < math.inf):
        raise ValueError(f"epsilon must be a number above 0, not {epsilon!r}")
    if not (isinstance(delta, Real) and 0 < float(delta) < 1):
        raise ValueError(f"delta must be a probability between 0 and 1, not {delta!r}")
    # Through their decimal forms, so that 0.1 is one tenth.
    excess, failure = Fraction(str(float(epsilon))), Fraction(str(float(delta)))
    return math.ceil(8 * count * variance * max(Fraction(count), 1 / excess) / failure)
