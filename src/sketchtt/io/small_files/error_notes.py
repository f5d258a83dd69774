"""The attributes by which an expanded file says what is approximate in it, and by how much."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.arrays.conventions import numbers_in
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.small_files.description import differences_in
from sketchtt.io.small_files.reading import StoredValues
from sketchtt.stt.container import Joined, naming
from sketchtt.stt.file import File
from sketchtt.stt.request import mean_errors, request_in


def with_error_notes(dataset: Dataset, file: File) -> Dataset:
    """Return a data set from `file`, with those attributes added."""
    variables = tuple(map(_noted, dataset.variables))
    with naming(file.name):
        appended = [differences_in(description) for description in file.descriptions[1:]]
    root = dataset.groups[""]
    if any(appended):
        text = json.dumps(
            appended,
            ensure_ascii=False,
            default=lambda value: (
                np.asarray(value).tolist() if isinstance(value, np.ndarray | np.number) else str(value)
            ),
        )
        root = replace(root, attrs=_added(root.attrs, "sketchtt_appended_attributes", text))
    return replace(dataset, variables=variables, groups=dataset.groups | {"": root})


def with_earlier_errors(dataset: Dataset) -> Dataset:
    """Return what is to be coded. If it is read from an ``.stt`` file, what that records must not be lost."""
    values = dataset.variables[0].values if dataset.variables else None
    return with_error_notes(dataset, values.file) if isinstance(values, StoredValues) else dataset


def _noted(variable: StoredVariable) -> StoredVariable:
    array: Joined | None = getattr(variable.values, "array", None)
    if array is None or not array.header.max_error:
        return variable
    request, attrs = request_in(array.parts[0]), variable.attrs
    attrs = _added(attrs, "sketchtt_goal", str(request.target)) if request else attrs
    # A copy that is compressed again has both errors, at most.
    errors = {"sketchtt_max_error": array.header.max_error, "sketchtt_rmse": mean_errors(array)[1]}
    sums = {name: np.float64(error + sum(numbers_in(attrs.get(name)))) for name, error in errors.items()}
    return replace(variable, attrs=attrs | sums)


def _added(attrs: dict[str, Any], name: str, text: str) -> dict[str, Any]:
    return attrs | {name: f"{attrs[name]}\n{text}" if name in attrs else text}
