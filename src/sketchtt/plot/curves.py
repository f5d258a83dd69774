"""The error after each sweep, and the singular values at each bond."""

from typing import Any

import numpy as np

from sketchtt.labels import Labels
from sketchtt.plot.text import short_text
from sketchtt.train import TensorTrain
from sketchtt.train.rounding import scaled_singular_values

_MOST_LEGEND_ROWS = 8
_MOST_BONDS = 64


def _write_instead(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def draw_convergence(axes: Any, fit: Any) -> None:
    axes.set_title(f"Convergence of {fit.method}")
    result = f"result: relative error {fit.error:.4g}"
    validation = getattr(fit, "validation_error", None)
    held = "" if validation is None else f"held-out cells: validation error {validation:.4g}"
    if not fit.history:
        _write_instead(axes, f"no sweeps\n{result}\n{held}".strip())
        return
    errors = np.array([record.error for record in fit.history], float)
    axes.plot([record.sweep for record in fit.history], errors, "o-", markersize=4, label="after each sweep")
    axes.axhline(fit.error, color="0.4", linestyle=":", label=result)
    if validation is not None:
        axes.axhline(validation, color="C1", linestyle="--", label=held)
    if errors.max() > 10 * errors.min() > 0:
        axes.set_yscale("log")
    axes.set(xlabel="sweep", ylabel="relative error")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend()


def draw_singular_values(axes: Any, train: TensorTrain, labels: Labels | None = None) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    axes.set_title("Singular values at each bond")
    spectra, _ = scaled_singular_values(train.cores)
    if not spectra or not spectra[0].any():
        _write_instead(axes, "the train is zero" if spectra else "a train of order 1 has no bonds")
        return
    has_legend = len(spectra) <= _MOST_LEGEND_ROWS
    colours = ScalarMappable(Normalize(0, len(spectra) - 1), "viridis")
    for bond in np.linspace(0, len(spectra) - 1, min(len(spectra), _MOST_BONDS)).round().astype(int):
        values = spectra[bond] / np.linalg.norm(spectra[bond])
        colour = None if has_legend else colours.to_rgba(bond)
        name = (
            " | ".join(map(short_text, labels.dims[bond : bond + 2]))
            if labels
            else f"axes {bond} | {bond + 1}"
        )
        axes.plot(np.arange(1, len(values) + 1), values, ".-", color=colour, label=name)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="index", ylabel="singular value / norm")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    if has_legend:
        axes.legend()
    else:
        axes.figure.colorbar(colours, ax=axes, label="bond")
