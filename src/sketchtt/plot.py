"""Pictures of a decomposition. They need matplotlib, which is imported only when one is drawn.

Each function returns a ``matplotlib.figure.Figure``. By default it is a new one that pyplot does not know,
so no display is needed and no backend is chosen; pass ``figure=plt.figure()`` to get a window.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt._support.printable import printable
from sketchtt.arrays import Missing, array_with_gaps
from sketchtt.io.missing import checked_missing
from sketchtt.io.opening import read_variable
from sketchtt.labels import Labels
from sketchtt.labels.record import as_text, caption
from sketchtt.train import TensorTrain
from sketchtt.train.rounding import scaled_singular_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["comparison", "convergence", "singular_values", "summary"]

_MOST_PIXELS = 1280
_MOST_POINTS = 4096
_MOST_LEGEND_ROWS = 8
_MOST_BONDS = 64
_LONGEST_LABEL = 40
# An axis shorter than this makes neither a side of a picture nor a curve.
_SHORT = 12


def convergence(fit: Any, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the relative error after each sweep, and that of the result.

    Parameters
    ----------
    fit : result of `sketchtt.decompose`
        A method without sweeps shows only its final error.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = _new_figure(6, 4) if figure is None else figure
    _draw_convergence(figure.subplots(), fit)
    return figure


def singular_values(train: TensorTrain, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the singular values at each bond, relative to the train's norm.

    Parameters
    ----------
    train : TensorTrain
        Of a very long train, 64 evenly spaced bonds are drawn.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_train(train)
    figure = _new_figure(6, 4) if figure is None else figure
    _draw_singular_values(figure.subplots(), train)
    return figure


def comparison(
    data: Any, train: TensorTrain, *, missing: Any = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw a central slice and a fibre of the data beside those of the train.

    RGB images and video appear in colour, and complex values as their modulus. Gaps in the data are left
    blank, and its labels, if it has any, stand on the axes.

    Parameters
    ----------
    data : array_like
        Anything with ``shape`` and NumPy's basic indexing. Only what is drawn is read, and long axes are
        read with a step.
    train : TensorTrain
        A train of the same shape.
    missing : optional
        As for `sketchtt.decompose`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_train(train)
    figure = _new_figure(13, 4) if figure is None else figure
    _draw_comparison(figure, data, train, None, missing)
    return figure


def summary(fit: Any, data: Any = None, *, missing: Any = None, figure: "Figure | None" = None) -> "Figure":
    """Draw `convergence`, `singular_values` and, given the data, `comparison` in one figure.

    Parameters
    ----------
    fit : result of `sketchtt.decompose`
        The decomposition to show.
    data : array_like, optional
        What was decomposed, as for `comparison`.
    missing : optional
        As for `sketchtt.decompose`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = _new_figure(13, 4 if data is None else 8) if figure is None else figure
    lower: Any = figure
    labels = getattr(fit, "labels", None)
    if data is not None:
        upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
        _draw_comparison(upper, data, fit.train, labels, missing)
    left, right = lower.subplots(1, 2)
    _draw_convergence(left, fit)
    _draw_singular_values(right, fit.train, labels)
    title = filter(None, [labels and _text(caption(labels)), repr(fit.train).strip("<>")])
    figure.suptitle(": ".join(title), fontsize="medium", wrap=True)
    return figure


def _matplotlib(module: str) -> Any:
    return import_optional(f"matplotlib.{module}", "plotting")


def _new_figure(width: float, height: float) -> "Figure":
    return _matplotlib("figure").Figure(figsize=(width, height), layout="constrained")


def _check_train(train: object) -> None:
    if not isinstance(train, TensorTrain):
        raise TypeError(f"expected a TensorTrain, such as fit.train, not {type(train).__name__}")


def _write_instead(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _draw_convergence(axes: Any, fit: Any) -> None:
    axes.set_title(f"Convergence of {fit.method}")
    result = f"result: relative error {fit.error:.4g}"
    if not fit.history:
        _write_instead(axes, f"no sweeps\n{result}")
        return
    errors = np.array([record.error for record in fit.history], float)
    axes.plot([record.sweep for record in fit.history], errors, "o-", markersize=4, label="after each sweep")
    axes.axhline(fit.error, color="0.4", linestyle=":", label=result)
    if errors.max() > 10 * errors.min() > 0:
        axes.set_yscale("log")
    axes.set(xlabel="sweep", ylabel="relative error")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend()


def _draw_singular_values(axes: Any, train: TensorTrain, labels: Labels | None = None) -> None:
    axes.set_title("Singular values at each bond")
    spectra, _ = scaled_singular_values(train.cores)
    if not spectra or not spectra[0].any():
        _write_instead(axes, "the train is zero" if spectra else "a train of order 1 has no bonds")
        return
    has_legend = len(spectra) <= _MOST_LEGEND_ROWS
    colours = _matplotlib("cm").ScalarMappable(
        _matplotlib("colors").Normalize(0, len(spectra) - 1), "viridis"
    )
    for bond in np.linspace(0, len(spectra) - 1, min(len(spectra), _MOST_BONDS)).round().astype(int):
        values = spectra[bond] / np.linalg.norm(spectra[bond])
        colour = None if has_legend else colours.to_rgba(bond)
        name = " | ".join(map(_text, labels.dims[bond : bond + 2])) if labels else f"axes {bond} | {bond + 1}"
        axes.plot(np.arange(1, len(values) + 1), values, ".-", color=colour, label=name)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="index", ylabel="singular value / norm")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    if has_legend:
        axes.legend()
    else:
        axes.figure.colorbar(colours, ax=axes, label="bond")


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


def _central_key(shape: tuple[int, ...], free: list[int], most: int) -> tuple[int | slice, ...]:
    return tuple(
        slice(0, size, -(-size // most)) if axis in free else size // 2 for axis, size in enumerate(shape)
    )


def _key_text(key: tuple[int | slice, ...]) -> str:
    parts = [
        (":" if item.step == 1 else f"::{item.step}") if isinstance(item, slice) else str(item)
        for item in key
    ]
    return f"[{', '.join(parts if len(parts) <= 8 else [*parts[:4], '…', *parts[-2:]])}]"


def _text(label: Any) -> str:
    """Keep a label short, and keep matplotlib from taking it for a formula."""
    line = printable(" ".join(str(label).split()))
    return (line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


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
        return "\n".join([f"{name} {_key_text(key)}", *map(_text, fixed[:2])])

    def label_axis(self, axis: Any, modes: list[int], count: int, step: int) -> None:
        """Name a plot's `axis`, whose `count` positions lie `step` cells apart, if it shows one mode."""
        if not self.labels or len(modes) != 1:
            return
        dim = self.labels.dims[modes[0]]
        axis.set_label_text(_text(caption(self.labels, dim)))
        ticks = np.unique(np.linspace(0, count - 1, 3).round().astype(int))
        values = self.labels.coords[dim][ticks * step] if dim in self.labels.coords else ticks * step
        axis.set_ticks(ticks, [_text(as_text(value)) for value in values])


def _draw_comparison(figure: Any, data: Any, train: TensorTrain, labels: Labels | None, missing: Any) -> None:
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
        for axis, modes, count in zip(
            (axes.yaxis, axes.xaxis), (view.rows, view.columns), picture.shape, strict=False
        ):
            pair.label_axis(axis, modes, count, -(-train.shape[modes[0]] // _MOST_PIXELS) if modes else 1)
    if not view.colour:
        panels[1].figure.colorbar(
            image, ax=panels[1], shrink=0.8, label=_text(caption(pair.labels)) if pair.labels else ""
        )


def _draw_fibres(axes: Any, pair: _Pair, free: list[int]) -> None:
    train, key = pair.train, _central_key(pair.train.shape, free, _MOST_POINTS)
    original, rebuilt = (part.ravel() for part in pair.read(key))
    positions = np.arange(len(original)) * -(-train.shape[free[0]] // _MOST_POINTS)
    marker = "." if len(original) < _SHORT else None
    axes.plot(positions, original, color="0.6", linewidth=2.5, marker=marker, label="original")
    axes.plot(positions, rebuilt, color="C3", linewidth=1, marker=marker, label="train")
    axes.set(
        title=pair.title("Fibre", key),
        xlabel=f"axis {free[0]}" if len(free) == 1 else f"axes {free[0]} to {free[-1]}, flattened",
        ylabel="modulus"
        if train.dtype.kind == "c"
        else _text((pair.labels and caption(pair.labels)) or "value"),
    )
    pair.label_axis(axes.xaxis, free, train.shape[free[0]], 1)
    axes.legend()
