"""Ranks and tolerances as users write them, and the sizes that ranks imply."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from numbers import Integral, Real
from operator import mul
from typing import Any

import numpy as np

NO_CAP = 1 << 62


def feasible_ranks(shape: Sequence[int], rank: int | Sequence[int] | np.ndarray) -> tuple[int, ...]:
    """Return d + 1 ranks, each lowered to what the shape and its neighbours can carry.

    `rank` is one integer, d − 1 inner ranks, or d + 1 ranks that begin and end with 1.
    """
    written = (1, *[rank] * (len(shape) - 1), 1) if type(rank) is int and rank > 0 else None
    return _lowered(tuple(shape), written or tuple(_written_ranks(len(shape), rank)))


# Small arrays come in numbers, and all of one shape.
@lru_cache(maxsize=256)
def _lowered(shape: tuple[int, ...], written: tuple[int, ...]) -> tuple[int, ...]:
    ranks = list(written)
    for k, size in enumerate(shape):
        ranks[k + 1] = min(ranks[k + 1], ranks[k] * int(size))
    for k in reversed(range(len(shape))):
        ranks[k] = min(ranks[k], ranks[k + 1] * int(shape[k]))
    return tuple(ranks)


def unknowns(ranks: Sequence[int]) -> list[int]:
    """Return the numbers in one slice of each core."""
    return [left * right for left, right in pairwise(ranks)]


def count_parameters(shape: Sequence[int], ranks: Sequence[int]) -> int:
    """Return the numbers in a train of this shape and these d + 1 ranks."""
    return sum(map(mul, map(mul, ranks, ranks[1:]), shape))


def middle_bond(shape: Sequence[int]) -> int:
    """Return how many modes precede the bond whose unfolding is nearest to a square; 1 for a vector."""
    return min(range(1, len(shape)) or [1], key=lambda k: math.prod(shape[:k]) + math.prod(shape[k:]))


def first_cut(shape: Sequence[int], caps: Sequence[int]) -> int | None:
    """Return how many modes precede the first bond that the d − 1 `caps` truncate; ``None`` if none is."""
    bonds = list(zip(range(1, len(shape)), caps, strict=False))
    if all(cap >= min(math.prod(shape[:bond]), math.prod(shape[bond:])) for bond, cap in bonds):
        return None
    return next(bond for bond, cap in bonds if math.prod(shape[:bond]) > cap)


def check_tolerance(tol: object) -> float:
    """Return `tol` as a float, if it is a relative error strictly between 0 and 1."""
    message = f"tol must be a relative error above 0 and below 1, such as 1e-3, not {tol!r}"
    if isinstance(tol, bool) or not isinstance(tol, Real):
        raise TypeError(message)
    if not 0 < float(tol) < 1:
        raise ValueError(message)
    return float(tol)


def optional_tolerance(tol: object) -> float | None:
    """Return `tol` as `check_tolerance` does, unless it is ``None``."""
    return None if tol is None else check_tolerance(tol)


def checked_limits(shape: Sequence[int], rank: Any, tol: object) -> tuple[tuple[int, ...], float | None]:
    """Return d + 1 caps on the ranks, and the tolerance. At least one of the two must be given."""
    if rank is None and tol is None:
        raise ValueError("give rank, tol or both")
    return feasible_ranks(shape, NO_CAP if rank is None else rank), optional_tolerance(tol)


def _written_ranks(order: int, rank: Any) -> list[int]:
    def refusal() -> str:
        return (
            f"rank must be one positive integer, {order - 1} inner ranks, or {order + 1} ranks that begin "
            f"and end with 1, for a tensor of order {order}; got {rank!r}"
        )

    written = rank.tolist() if isinstance(rank, np.ndarray) else rank
    is_list = isinstance(written, Sequence) and not isinstance(written, str | bytes)
    values = list(written) if is_list else [written]
    if any(isinstance(value, bool) or not isinstance(value, Integral) for value in values):
        raise TypeError(refusal())
    ranks = [int(value) for value in values]
    if any(value < 1 for value in ranks):
        raise ValueError(refusal())
    if not is_list:
        return [1, *ranks * (order - 1), 1]
    if len(ranks) == order - 1:
        return [1, *ranks, 1]
    if len(ranks) == order + 1 and ranks[0] == ranks[-1] == 1:
        return ranks
    raise ValueError(refusal())


def degrees_of_freedom(shape: Sequence[int], ranks: Sequence[int]) -> int:
    """Count the parameters of a train, less those of the change of basis that each bond allows."""
    ranks = feasible_ranks(shape, ranks)
    return count_parameters(shape, ranks) - sum(rank**2 for rank in ranks[1:-1])
