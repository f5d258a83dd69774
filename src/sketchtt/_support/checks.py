"""Checks on the plain arguments that several layers take."""

from collections.abc import Sequence
from numbers import Integral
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


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that `rng` stands for. NumPy's global state is never used."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}"
        raise type(error)(message) from None
