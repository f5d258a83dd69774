"""The arguments of `compress` that say what is wanted, shared out among the variables."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import positive_integer
from sketchtt._support.notices import warn_caller
from sketchtt.arrays import Missing, is_a, plain_array
from sketchtt.engine.datasets import about
from sketchtt.io.datasets.labelling import labels_in
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.roles import choose_variable, main_variables
from sketchtt.io.missing import aligned, checked_missing
from sketchtt.io.small_files.coded_cells import is_numeric
from sketchtt.io.variable import Variable
from sketchtt.labels import Labels
from sketchtt.stt.header import LARGEST_TILE_CELLS
from sketchtt.stt.request import Request
from sketchtt.target import Target, checked_target

_IN_UNITS = ("max_error", "rmse")
_MOST_SHOWN = 8


class Wishes(NamedTuple):
    """The goals by the names of their arguments, and three more arguments. Any may be a dict."""

    goals: dict[str, Any]
    bounds: Any
    missing: Any
    chunks: Any

    @property
    def plain_goals(self) -> dict[str, Any]:
        return {name: goal for name, goal in self.goals.items() if not isinstance(goal, Mapping | None)}

    @property
    def names_variables(self) -> bool:
        return any(isinstance(goal, Mapping) for goal in self.goals.values())

    def check(self) -> None:
        """Refuse what is wrong whatever the data holds."""
        if self.plain_goals or not self.names_variables:
            bounds = None if isinstance(self.bounds, Mapping) else self.bounds
            plain = dict.fromkeys(self.goals) | self.plain_goals
            checked_target(
                None, bounds, False, **plain | ({"max_error": 0} if _varies(plain["max_error"]) else {})
            )


def request_of_array(wishes: Wishes, variable: Variable) -> Request:
    """Return what is wanted of an input that is one array."""
    if wishes.names_variables or isinstance(wishes.bounds, Mapping):
        raise TypeError(
            "a dict of goals or bounds needs a data set, but the data is one array; give a number"
        )
    labels, shape = variable.labels, getattr(variable.values, "shape", None)
    if shape is None:
        # The slices of an iterator have not come yet.
        sizes = [
            np.ndim(wishes.goals["max_error"]),
            len(wishes.chunks) if isinstance(wishes.chunks, Sequence) else 0,
        ]
        shape = (None,) * max(sizes)
    dims = labels.dims if labels else ()
    _require_dims(wishes.chunks, set(dims))
    target = _target(wishes.plain_goals, wishes.bounds, shape, labels)
    return Request(target, checked_missing(wishes.missing, labels), _sides(wishes.chunks, dims, shape))


def requests_of_dataset(wishes: Wishes, dataset: Dataset) -> tuple[dict[StoredVariable, Request], str | None]:
    """Return what is wanted of each variable, and the path of the one that a lone number applies to."""
    variables = {variable.path: variable for variable in dataset.variables}
    if twins := [each.path for each in dataset.variables if variables[each.path] is not each]:
        raise ValueError(f"two variables are known as {twins[0]!r}; rename one")
    goals: dict[StoredVariable, dict[str, Any]] = {}
    for name, given in wishes.goals.items():
        for variable, goal in by_variable(given, name, variables, ()).items():
            goals.setdefault(variable, {})[name] = goal
    rest = _taking(wishes.plain_goals, dataset, goals) if wishes.plain_goals else []
    goals |= dict.fromkeys(rest, wishes.plain_goals)
    bounds = by_variable(wishes.bounds, "bounds", variables, goals)
    if stray := [variable.path for variable in bounds if variable not in goals]:
        raise ValueError(f"bounds names {stray[0]!r}, which has no goal")
    missing = by_variable(wishes.missing, "missing", variables, goals)
    _require_dims(wishes.chunks, {dim for variable in dataset.variables for dim in variable.dims})
    requests = {}
    for variable in dataset.variables:
        with about(variable):
            has_chunks = variable in goals or (isinstance(wishes.chunks, Mapping) and len(variable.dims) > 1)
            request = Request(
                missing=missing_of(missing.get(variable), dataset, variable),
                chunks=_sides(wishes.chunks, variable.dims, variable.shape) if has_chunks else None,
            )
            if goal := goals.get(variable):
                labels = labels_in(dataset, variable) if is_a(goal.get("max_error"), "xarray") else None
                request = request._replace(target=_target(goal, bounds.get(variable), variable.shape, labels))
            if not (request.is_exact or is_numeric(variable)):
                raise TypeError(f"its cells of type {variable.values.dtype} can only be kept exactly")
            requests[variable] = request
        is_told = request.is_exact or dataset.format != "xarray"
        if (
            not is_told
            and variable.conventions
            and (names := " or ".join(variable.conventions.ignored_packing))
        ):
            warn_caller(
                f"{variable.path!r}: the numbers are read as stored, without {names}; xarray applies them"
            )
    is_one = not wishes.names_variables and len(rest) == 1 and len(main_variables(dataset)) <= 1
    return requests, rest[0].path if is_one else None


def by_variable(
    given: Any, name: str, variables: Mapping[str, StoredVariable], usual: Any
) -> dict[StoredVariable, Any]:
    """Return the value of an argument for each variable. Unless it is a dict, it is for the `usual` ones."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(usual, given)
    found = {}
    for path, value in given.items():
        if (variable := variables.get(str(path), variables.get(str(path).strip("/")))) is None:
            known = [
                repr(each.path)
                for each in sorted(variables.values(), key=lambda each: -math.prod(each.shape))
            ]
            raise ValueError(f"{name} names {path!r}, but the variables are {_listing(known)}")
        found[variable] = value
    return {variable: value for variable, value in found.items() if value is not None}


def missing_of(missing: Any, dataset: Dataset, variable: StoredVariable) -> Missing:
    """Check the argument ``missing`` for one variable."""
    rule = checked_missing(missing, labels_in(dataset, variable) if is_a(missing, "xarray") else None)
    if rule.is_unlisted:
        raise ValueError(
            "missing='unlisted' applies only to sparse data and tables; this input lists every cell"
        )
    if rule and not is_numeric(variable):
        raise TypeError(f"missing applies to numbers, not to cells of type {variable.values.dtype}")
    return rule.fitted_to(variable.shape)


def _taking(
    plain: dict[str, Any], dataset: Dataset, named: Mapping[StoredVariable, Any]
) -> list[StoredVariable]:
    """Return the variables to which a goal without names applies."""
    ((name, goal),) = plain.items()
    mains, is_exact = main_variables(dataset), not _varies(goal) and name == "max_error" and not goal
    if not (mains or named or is_exact):
        return [choose_variable(dataset, None)]
    rest = [variable for variable in mains if variable not in named]
    if len(rest) > 1 and name in _IN_UNITS and not is_exact:
        shown = "..." if _varies(goal) else f"{goal:g}"
        raise ValueError(
            f"one {name} cannot serve several variables, whose units differ; name those that may lose "
            f"precision, as in {name}={{{_listing([f'{each.path!r}: {shown}' for each in rest])}}} or "
            f"--{name.replace('_', '-')} {rest[0].path}={shown},{rest[1].path}={shown}; "
            "or set key to take only one"
        )
    # Among several variables, plain integers are classes, flags or counts.
    is_measured = [
        each.conventions and (each.conventions.dtype.kind in "fc" or each.conventions.unpack) for each in rest
    ]
    return [each for each, fits in zip(rest, is_measured, strict=True) if fits or is_exact or len(mains) == 1]


def _listing(items: list[str]) -> str:
    return ", ".join(items[:_MOST_SHOWN] + ["..."] * (len(items) > _MOST_SHOWN))


def _varies(goal: Any) -> bool:
    return isinstance(goal, list | tuple) or (hasattr(goal, "__array__") and not isinstance(goal, np.generic))


def _target(goals: dict[str, Any], bounds: Any, shape: Sequence[int | None], labels: Labels | None) -> Target:
    given: Any = goals.get("max_error")
    if not _varies(given):
        return checked_target(bounds=bounds, **goals)
    if labels and is_a(given, "xarray", "DataArray"):
        if stray := [dim for dim in given.dims if dim not in labels.dims]:
            raise ValueError(f"max_error has the dimension {stray[0]!r}, but the data has {labels.dims}")
        given = aligned(given, labels, "max_error")
    limits = plain_array(given, "max_error")
    if limits.dtype.kind not in "iuf" or not (np.isfinite(limits) & (limits >= 0)).all():
        raise ValueError("max_error must hold finite numbers of at least 0")
    limits = limits.astype(float)[(None,) * max(len(shape) - limits.ndim, 0)]
    if limits.ndim > len(shape) or any(
        own != 1 and n not in (own, None) for own, n in zip(limits.shape, shape, strict=True)
    ):
        raise ValueError(
            f"max_error has shape {np.shape(given)}, which does not broadcast to the data's shape "
            f"{tuple(shape)}; give it axes of length 1, as in limits[:, None, None], or pass a DataArray"
        )
    for axis in range(limits.ndim):
        if limits.shape[axis] and (limits == (first := limits.take([0], axis))).all():
            limits = first
    if limits.size > tuning.Tiles.exact_limits:
        fraction, exponent = np.frexp(limits)
        limits = np.ldexp(np.floor(8 * fraction) / 8, exponent)
    target = checked_target(None, bounds, False, **goals | {"max_error": float(limits.max(initial=0))})
    return target._replace(limits=limits) if limits.size > 1 else target


def _require_dims(chunks: Any, dims: set[Any]) -> None:
    if isinstance(chunks, Mapping) and (unknown := [dim for dim in chunks if dim not in dims]):
        raise ValueError(f"chunks names {unknown[0]!r}, but the dimensions are {sorted(map(str, dims))}")


def _sides(chunks: Any, dims: Sequence[Any], shape: Sequence[int | None]) -> tuple[int | None, ...] | None:
    """Return the sides of a tile. -1 stands for a whole axis, as in Dask."""
    if chunks is None:
        return None
    if isinstance(chunks, Mapping):
        chunks = [chunks.get(dim) for dim in dims]
    elif isinstance(chunks, Integral):
        chunks = [chunks] * len(shape)
    elif not isinstance(chunks, list | tuple):
        raise TypeError(
            f"chunks must be a length for each axis, or a dict of them by dimension, not {chunks!r}"
        )
    if len(chunks) != len(shape):
        raise ValueError(f"chunks has {len(chunks)} lengths, but the shape is {tuple(shape)}")
    sides = tuple(
        None if side is None else length or None if side == -1 else positive_integer(side, "each of chunks")
        for side, length in zip(chunks, shape, strict=True)
    )
    cells = math.prod(min(side, length or side) for side, length in zip(sides, shape, strict=True) if side)
    if cells > LARGEST_TILE_CELLS:
        raise ValueError(f"chunks gives tiles of {cells:,} cells, but the limit is {LARGEST_TILE_CELLS:,}")
    return sides if any(sides) else None
