"""The demo's picture: one band and one spectrum, before and after."""

from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.engine.fit import Fit

_BAND = 29
_ROW, _COLUMN = 60, 80
_ACCENT = "#d62728"


def draw_scene(scene: np.ndarray, fit: Fit) -> Any:
    """Return a figure that compares `scene`, which is row × column × band, with its train."""
    train = fit.train
    figure = import_optional("matplotlib.figure", "plotting").Figure((11, 3.7), dpi=110, layout="constrained")
    before, after, spectrum = figure.subplots(1, 3, width_ratios=(1, 1, 1.55))
    figure.suptitle(
        f"Indian Pines, {' × '.join(map(str, scene.shape))}, at rank {max(train.ranks)}: "
        f"{train.size / train.n_parameters:.0f}× fewer numbers, {fit.error:.1%} error",
        fontweight="bold",
    )

    low, high = np.percentile(scene[:, :, _BAND], (1, 99))
    for axes, tensor, name in ((before, scene, "Original"), (after, train, "Tensor train")):
        axes.imshow(tensor[:, :, _BAND], cmap="gray", vmin=low, vmax=high, interpolation="nearest")
        axes.plot(_COLUMN, _ROW, "o", markersize=9, fillstyle="none", color=_ACCENT, markeredgewidth=1.8)
        axes.set_title(f"{name}, band {_BAND}")
        axes.set_axis_off()

    spectrum.plot(scene[_ROW, _COLUMN], color="0.7", linewidth=3.5, label="original")
    spectrum.plot(train[_ROW, _COLUMN], color=_ACCENT, linewidth=1.1, label="tensor train")
    spectrum.set(title="Spectrum of the circled pixel", xlabel="band", ylabel="sensor value")
    spectrum.margins(x=0)
    spectrum.spines[["top", "right"]].set_visible(False)
    spectrum.legend(frameon=False)
    return figure
