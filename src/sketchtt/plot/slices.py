"""A slice and a fibre of the data, beside those of its train."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sketchtt.arrays import Missing, array_with_gaps
from sketchtt.io.missing import checked_missing
from sketchtt.io.opening import read_variable
from sketchtt.labels import Labels
from sketchtt.labels.record import as_text, caption
from sketchtt.plot.text import short_text
from sketchtt.train import TensorTrain

_MOST_PIXELS = 1280
_MOST_POINTS = 4096
# An axis shorter than this makes neither a side of a picture nor a curve.
_SHORT = 12


class _View(NamedTuple):
    """The axes that make a picture's rows, columns and colours, and those that make the curve."""

    rows: list[int]
    columns: list[int]
    colour: list[int]
    fibre: list[int]


def _choose_view(shape: tuple[int, ...]) -> _View:
    axes = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    if len(axes) == 1:
        return _View([], [], [], axes)
    long = [axis for axis in axes if shape[axis] >= _SHORT]
    if not long and len(axes) > 3:
        # A folded signal: its leading digits together sample the whole of it.
        leading = [axis for axis in axes if math.prod(shape[: axis + 1]) <= _MOST_POINTS]
        return _View(leading[: len(leading) // 2], leading[len(leading) // 2 :], [], leading)

    sides = long[:2] if len(long) >= 2 else sorted(sorted(axes, key=lambda axis: -shape[axis])[:2])
    colour = [axis for axis in axes if shape[axis] == 3][:1] if len(long) >= 2 and len(axes) <= 4 else []
    if colour:
        # Height and width stand just before the colours, or else last.
        before = [axis for axis in long if axis < colour[0]]
        sides = before[-2:] if len(before) >= 2 else long[-2:]
    others = [axis for axis in long if axis not in sides]
    fibre = max(others or sides[::-1], key=lambda axis: shape[axis])
    return _View(sides[:1], sides[1:], colour, [fibre])


def _central_key(shape: tuple[int, ...], free: list[int], most: int) -> tuple[Any, ...]:
    return tuple(
        slice(0, size, -(-size // most)) if axis in free else size // 2 for axis, size in enumerate(shape)
    )


def _key_text(key: tuple[int | slice, ...]) -> str:
    parts = [
        (":" if item.step == 1 else f"::{item.step}") if isinstance(item, slice) else str(item)
        for item in key
    ]
    return f"[{', '.join(parts if len(parts) <= 8 else [*parts[:4], '…', *parts[-2:]])}]"


class _Pair(NamedTuple):
    """The data and its train."""

    data: Any
    train: TensorTrain
    labels: Labels | None
    missing: Missing

    def read(self, key: tuple[int | slice, ...]) -> list[np.ndarray]:
        """Return the same part of both as real numbers, with NaN in the data's gaps."""
        part, mask = self.data[key], self.missing.mask
        original = array_with_gaps(part.todense() if hasattr(part, "todense") else part, "the data")
        mask = None if mask is None else np.broadcast_to(mask, self.train.shape)[key]
        gaps = replace(self.missing, mask=mask).gaps_of(original, (0,) * original.ndim)
        parts = [np.asarray(original), np.asarray(self.train[key])]
        parts = [(np.abs(part) if part.dtype.kind == "c" else part).astype(np.float64) for part in parts]
        return parts if gaps is None else [np.where(gaps, np.nan, parts[0]), parts[1]]

    def title(self, name: str, key: tuple[int | slice, ...]) -> str:
        """Say which part is drawn, by its indices and by the labels of the axes that are held fixed."""
        dims, coords = (self.labels.dims, self.labels.coords) if self.labels else ((), {})
        sides = zip(dims, key, strict=False)
        fixed = [
            f"{dim} {as_text(coords[dim][i])}" for dim, i in sides if dim in coords and isinstance(i, int)
        ]
        return "\n".join([f"{name} {_key_text(key)}", *map(short_text, fixed[:2])])

    def value_name(self) -> str:
        return short_text(caption(self.labels)) if self.labels else ""

    def label_axis(self, axis: Any, modes: list[int], count: int, step: int) -> None:
        """Name a plot's `axis`, whose `count` positions lie `step` cells apart, if it shows one mode."""
        if not self.labels or len(modes) != 1:
            return
        dim = self.labels.dims[modes[0]]
        axis.set_label_text(short_text(caption(self.labels, dim)))
        ticks = np.unique(np.linspace(0, count - 1, 3).round().astype(int))
        values = self.labels.coords[dim][ticks * step] if dim in self.labels.coords else ticks * step
        axis.set_ticks(ticks, [short_text(as_text(value)) for value in values])


def draw_comparison(figure: Any, data: Any, train: TensorTrain, labels: Labels | None, missing: Any) -> None:
    if not hasattr(data, "shape") or not hasattr(data, "__getitem__"):
        raise TypeError(f"data must have a shape and NumPy's indexing, which {type(data).__name__} lacks")
    if tuple(data.shape) != train.shape:
        raise ValueError(f"the data has shape {tuple(data.shape)}, but the train has shape {train.shape}")
    labels = labels or read_variable(data).labels
    pair = _Pair(data, train, labels, checked_missing(missing, labels).fitted_to(train.shape))
    view = _choose_view(train.shape)
    panels = figure.subplots(1, 3 if view.rows else 1, squeeze=False)[0]
    if view.rows:
        _draw_slices(panels[:2], pair, view)
    _draw_fibres(panels[-1], pair, view.fibre)


def _draw_slices(panels: Any, pair: _Pair, view: _View) -> None:
    train, free = pair.train, view.rows + view.columns + view.colour
    key = _central_key(train.shape, free, _MOST_PIXELS)
    order = [sorted(free).index(axis) for axis in free]
    pictures = [part.transpose(order) for part in pair.read(key)]
    height = math.prod(pictures[0].shape[: len(view.rows)])
    pictures = [picture.reshape(height, -1, 3 if view.colour else 1) for picture in pictures]

    # Both pictures use the original's range, so that equal values look equal.
    finite = pictures[0][np.isfinite(pictures[0])]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if view.colour:
        low = min(low, 0.0)
    if low == high:
        high = low + (abs(low) or 1.0)
    # Labels need room along both sides.
    longest = 1.5 if pair.labels else 4
    aspect = "equal" if 1 / longest <= height / pictures[0].shape[1] <= longest else "auto"
    note = ", modulus" if train.dtype.kind == "c" else ""
    for axes, picture, name in zip(panels, pictures, ("Original", "Train"), strict=True):
        if view.colour:
            axes.imshow(np.clip((picture - low) / (high - low), 0, 1), aspect=aspect)
        else:
            image = axes.imshow(picture[..., 0], vmin=low, vmax=high, aspect=aspect)
        axes.set(title=pair.title(name, key) + note, xticks=[], yticks=[])
        pair.label_axis(axes.yaxis, view.rows, picture.shape[0], key[view.rows[0]].step)
        pair.label_axis(axes.xaxis, view.columns, picture.shape[1], key[view.columns[0]].step)
    if not view.colour:
        panels[1].figure.colorbar(image, ax=panels[1], shrink=0.8, label=pair.value_name())


def _draw_fibres(axes: Any, pair: _Pair, free: list[int]) -> None:
    train, key = pair.train, _central_key(pair.train.shape, free, _MOST_POINTS)
    original, rebuilt = (part.ravel() for part in pair.read(key))
    positions = np.arange(len(original)) * key[free[0]].step
    marker = "." if len(original) < _SHORT else None
    axes.plot(positions, original, color="0.6", linewidth=2.5, marker=marker, label="original")
    axes.plot(positions, rebuilt, color="C3", linewidth=1, marker=marker, label="train")
    axes.set(
        title=pair.title("Fibre", key),
        xlabel=f"axis {free[0]}" if len(free) == 1 else f"axes {free[0]} to {free[-1]}, flattened",
        ylabel="modulus" if train.dtype.kind == "c" else pair.value_name() or "value",
    )
    pair.label_axis(axes.xaxis, free, train.shape[free[0]], 1)
    axes.legend()
