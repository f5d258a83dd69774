"""Checks on the arguments of `decompose`."""

from typing import Any

import numpy as np

from sketchtt._support.checks import finite_number, one_of, positive_integer
from sketchtt.engine.fit import Fit
from sketchtt.solvers.als.starts import NAMED_STARTS
from sketchtt.solvers.settings import Steering
from sketchtt.train import TensorTrain

_STOP_RULES = ("tensor", "cores", "never")


def checked_steering(
    method: str, init: Any, sigma: Any, max_sweeps: Any, stop: Any, stop_tol: Any, callback: Any
) -> Steering:
    """Return the arguments that act on sweeps, or raise an error that names the bad one."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    return Steering(
        _checked_init(init, method),
        _non_negative(sigma, "sigma"),
        None if max_sweeps is None else positive_integer(max_sweeps, "max_sweeps"),
        one_of(stop, "stop", _STOP_RULES),
        _non_negative(stop_tol, "stop_tol"),
        callback,
    )


def checked_resketch(resketch: Any, method: str, steering: Steering) -> bool:
    """Say whether every sweep draws a new sketch. Only then has a constant σ any noise to average."""
    if not isinstance(resketch, bool | np.bool_):
        raise TypeError(f"resketch must be True or False, not {resketch!r}")
    if resketch and method != "tt-ts":
        raise ValueError(f"resketch is for method 'tt-ts', not for {method!r}")
    return method == "tt-ts" and bool(resketch or steering.sigma is not None)


def _checked_init(init: Any, method: str) -> TensorTrain | str | None:
    if init is None:
        return None
    if method in ("tt-svd", "two-pass"):
        raise ValueError(f"method {method!r} makes no sweeps, so it takes no init")
    if isinstance(init, str):
        return one_of(init, "init", NAMED_STARTS)
    try:
        return init.train if isinstance(init, Fit) else TensorTrain(init)
    except (TypeError, ValueError) as error:
        raise type(error)(f"init must be a train, 'random' or 'zeros': {error}") from None


def _non_negative(value: Any, name: str) -> float | None:
    return None if value is None else finite_number(value, name, may_be_zero=True)
