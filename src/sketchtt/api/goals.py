"""The arguments of `compress` that say what is wanted, shared out among the variables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.api.by_axis import require_dims, sides_of, target_of, varies
from sketchtt.arrays import Missing, is_a
from sketchtt.engine.datasets import about
from sketchtt.io.datasets.labelling import labels_in
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.roles import choose_variable, main_variables
from sketchtt.io.missing import checked_missing
from sketchtt.io.small_files.coded_cells import is_numeric
from sketchtt.io.variable import Variable
from sketchtt.stt.request import Request
from sketchtt.target import checked_target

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
            plain |= {"max_error": 0} if varies(plain["max_error"]) else {}
            checked_target(None, bounds, False, **plain)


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
    require_dims(wishes.chunks, set(dims))
    target = target_of(wishes.plain_goals, wishes.bounds, shape, labels)
    return Request(target, checked_missing(wishes.missing, labels), sides_of(wishes.chunks, dims, shape))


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
    require_dims(wishes.chunks, {dim for variable in dataset.variables for dim in variable.dims})
    requests = {}
    for variable in dataset.variables:
        with about(variable):
            has_chunks = variable in goals or (isinstance(wishes.chunks, Mapping) and len(variable.dims) > 1)
            request = Request(
                missing=missing_of(missing.get(variable), dataset, variable),
                chunks=sides_of(wishes.chunks, variable.dims, variable.shape) if has_chunks else None,
            )
            if goal := goals.get(variable):
                labels = labels_in(dataset, variable) if is_a(goal.get("max_error"), "xarray") else None
                request = request._replace(
                    target=target_of(goal, bounds.get(variable), variable.shape, labels)
                )
            if not (request.is_exact or is_numeric(variable)):
                raise TypeError(f"its cells of type {variable.values.dtype} can only be kept exactly")
            requests[variable] = request
        if dataset.format == "xarray" and not request.is_exact:
            _warn_of_packing(variable)
    is_one = not wishes.names_variables and len(rest) == 1 and len(main_variables(dataset)) <= 1
    return requests, rest[0].path if is_one else None


def _warn_of_packing(variable: StoredVariable) -> None:
    """The readers of files do this themselves."""
    if variable.conventions and (names := " or ".join(variable.conventions.ignored_packing)):
        warn_caller(
            f"{variable.path!r}: the numbers are read as stored, without {names}; xarray applies them"
        )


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
    mains, is_exact = main_variables(dataset), not varies(goal) and name == "max_error" and not goal
    if not (mains or named or is_exact):
        return [choose_variable(dataset, None)]
    rest = [variable for variable in mains if variable not in named]
    if len(rest) > 1 and name in _IN_UNITS and not is_exact:
        shown = "..." if varies(goal) else f"{goal:g}"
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
