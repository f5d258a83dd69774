"""The encoding that stores the variables of an xarray Dataset with these codecs."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays.conventions import CF_FILL_NAMES, PACKING, RANGE_NAMES, packing_of
from sketchtt.codecs.options import NO_FILL, checked_options
from sketchtt.coding.levels import checked_level
from sketchtt.coding.settings import Level
from sketchtt.stt.header import checked_dtype

_PURPOSE = "codecs.encoding"
# What xarray converts values by, and what lays them out in a store.
_CONVERSION, _LAYOUT = ("dtype", "_Unsigned", *CF_FILL_NAMES, *PACKING), ("chunks", "shards")


def encoding(
    dataset: Any,
    *,
    max_error: float | Mapping[Hashable, float] | None = None,
    rmse: float | Mapping[Hashable, float] | None = None,
    tol: float | Mapping[Hashable, float] | None = None,
    bounds: Any = None,
    effort: Level = "default",
    zarr_format: int | None = None,
) -> dict[Hashable, dict[str, Any]]:
    """Return the ``encoding`` for ``dataset.to_zarr`` that stores each variable within its goal.

    Each codec is told its variable's fill value. A packed variable is stored unpacked, so that the goal
    holds in the data's units; it stays packed only where it is kept exactly.

    Parameters
    ----------
    dataset : xarray.Dataset
    max_error, rmse, tol : dict, optional
        The goal of each variable, as for `sketchtt.compress`. Variables that are not named are left as xarray
        would store them. A number will do for a Dataset that has one data variable.
    bounds : dict, optional
        A pair ``(low, high)`` for some of those variables, or one pair for them all.
    effort : {"fast", "default", "best"}, optional
        As for `sketchtt.compress`, for all of those variables.
    zarr_format : {2, 3}, optional
        The format that is passed to ``to_zarr``. By default it is the one that Zarr chooses.

    Returns
    -------
    dict
        A dict for each variable that has a goal, to which ``"chunks"`` may be added.
    """
    if not isinstance(dataset, import_optional("xarray", _PURPOSE).Dataset):
        raise TypeError(f"dataset must be an xarray Dataset, not {type(dataset).__name__}")
    goals: dict[Hashable, dict[str, Any]] = {}
    for goal, given in (("max_error", max_error), ("rmse", rmse), ("tol", tol)):
        for name, value in _by_variable(dataset, goal, given).items():
            goals.setdefault(name, {})[goal] = value
    if not goals:
        raise ValueError("give one of max_error, rmse and tol for at least one variable")
    limits = bounds if isinstance(bounds, Mapping) else dict.fromkeys(goals, bounds)
    if unknown := [name for name in limits if name not in goals]:
        raise ValueError(f"bounds names {unknown[0]!r}, which has no goal")
    result, level = {}, checked_level(effort)
    for name, options in goals.items():
        try:
            conversion, arguments = _stored_form(dataset.variables[name], options, limits.get(name))
        except (TypeError, ValueError) as error:
            raise type(error)(f"variable {name!r}: {error}") from None
        result[name] = conversion | _codec_entry(arguments | {"effort": level}, zarr_format)
    return result


def _by_variable(dataset: Any, goal: str, given: Any) -> Mapping[Hashable, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(dataset.data_vars) != 1:
            example = ", ".join(f"{name!r}: ..." for name in list(dataset.data_vars)[:3])
            raise ValueError(f"name the variables that may lose precision, as in {goal}={{{example}}}")
        return dict.fromkeys(dataset.data_vars, given)
    if unknown := [name for name in given if name not in dataset.variables]:
        raise ValueError(f"{goal} names {unknown[0]!r}, but the Dataset has {list(dataset.data_vars)}")
    return given


def _stored_form(variable: Any, goal: dict[str, Any], bounds: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return how xarray is to convert a variable, and the arguments of its codec."""
    checked_dtype(variable.dtype)
    is_exact = not checked_options(**goal, bounds=bounds).target.value and bounds is None
    if packing_of(variable.attrs) and not is_exact:
        raise ValueError("its values are still packed; open the data with mask_and_scale=True")
    conversion = {key: variable.encoding[key] for key in _CONVERSION if key in variable.encoding}
    layout = {key: variable.encoding[key] for key in _LAYOUT if variable.encoding.get(key)}
    is_packed, stored = bool(packing_of(conversion)), np.dtype(conversion.get("dtype", variable.dtype))
    # A valid range is in packed units, and the stored sign of an unsigned integer is not its own.
    is_tied = is_packed and any(name in variable.attrs for name in RANGE_NAMES)
    is_recoded = is_packed or "_Unsigned" in conversion
    if is_recoded or stored != variable.dtype:
        if (is_exact or is_tied or not is_recoded) and _survives(variable, conversion):
            goal, bounds = ({"max_error": 0}, None) if is_recoded else (goal, bounds)
        elif is_tied:
            raise ValueError(
                "its packing would change its values, and its valid range depends on that packing"
            )
        else:
            conversion = {}
    described = variable.attrs | conversion
    fills = {
        v
        for name in CF_FILL_NAMES
        if described.get(name) is not None
        for v in np.ravel(described[name]).tolist()
    }
    fills = {value for value in fills if np.isfinite(value)}
    if len(fills) > 1 and not is_exact:
        raise ValueError(f"it has several fill values, {sorted(fills)}; replace them by one")
    missing = fills.pop() if fills and not is_exact and not (is_recoded and conversion) else NO_FILL
    return conversion | layout, {**goal, "bounds": bounds, "missing": missing}


def _survives(variable: Any, conversion: dict[str, Any]) -> bool:
    """Say whether xarray's conversion to the stored type and back changes no value, by trying it."""
    conventions = import_optional("xarray.conventions", _PURPOSE)
    trial = variable.copy(deep=False)
    trial.encoding = dict(conversion)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        back = conventions.decode_cf_variable("", conventions.encode_cf_variable(trial), decode_times=False)
        return bool(back.equals(variable))


def _codec_entry(arguments: dict[str, Any], zarr_format: int | None) -> dict[str, Any]:
    zarr = import_optional("zarr", _PURPOSE)
    is_zarr_2 = zarr.__version__.startswith("2.")
    zarr_format = zarr_format or (2 if is_zarr_2 else zarr.config.get("default_zarr_format"))
    if zarr_format not in (2, 3):
        raise ValueError(f"zarr_format must be 2 or 3, not {zarr_format!r}")
    if zarr_format == 3:
        from sketchtt.codecs.for_zarr import ZarrCodec

        return {"serializer": ZarrCodec(**arguments)}
    from sketchtt.codecs.for_numcodecs import NumCodec

    return {"compressor": NumCodec(**arguments)} if is_zarr_2 else {"compressors": [NumCodec(**arguments)]}
