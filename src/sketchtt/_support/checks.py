"""Checks on the plain arguments that several layers take."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


def positive_integer(value: Any, name: str, most: int | None = None) -> int:
    """Return `value` as an ``int``, or raise an error that calls it `name`."""
    limit = "" if most is None else f" of at most {most}"
    message = f"{name} must be a positive integer{limit}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < 1 or (most is not None and int(value) > most):
        raise ValueError(message)
    return int(value)


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`, or raise an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


class Randomness:
    """The generator that a seed stands for. It is made on first use, which a small job may never come to."""

    def __init__(self, rng: Seed) -> None:
        is_plain = rng is None or (type(rng) is int and rng >= 0)
        self._rng = rng if is_plain else generator(rng)

    @cached_property
    def generator(self) -> np.random.Generator:
        return generator(self._rng)


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that `rng` stands for. NumPy's global state is never used."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}"
        raise type(error)(message) from None


def finite_number(value: Any, name: str, may_be_zero: bool) -> float:
    """Return a finite `value` that is not negative as a float, or raise an error that names it."""
    message = f"{name} must be a finite number {'of at least' if may_be_zero else 'above'} 0, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf or not (float(value) or may_be_zero):
        raise ValueError(message)
    return float(value)
