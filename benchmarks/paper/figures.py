"""One look for all figures, and files small enough to keep in the repository."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from runs import ALS, KEPT, RANDOM, TS

STYLES = {
    TS: {"label": TS, "color": "#0072b2"},
    RANDOM: {"label": RANDOM, "color": "#d55e00", "linestyle": "--"},
    ALS: {"label": ALS, "color": "#222222", "linestyle": ":"},
    KEPT: {"label": KEPT, "color": "#009e73", "linestyle": "-."},
}
LARGEST_FILE = 145_000


def panels(rows, columns, size=(4.2, 2.9), **options):
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_above(figure):
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def show_picture(axes, pixels, title):
    axes.imshow(np.clip(np.rint(pixels), 0, 255).astype(np.uint8))
    axes.set_title(title, fontsize=11)
    axes.set_axis_off()


def save(figure, folder, name):
    """Write a PNG at the highest resolution that fits, with a palette if that is what it takes."""
    for dpi in range(100, 20, -10):
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=dpi)
        if file.tell() > LARGEST_FILE:
            palette, file = Image.open(file).convert("RGB").quantize(), io.BytesIO()
            palette.save(file, format="png", optimize=True)
        if file.tell() <= LARGEST_FILE:
            (folder / f"paper-{name}.png").write_bytes(file.getvalue())
            return
    raise ValueError(f"the figure {name} does not fit in {LARGEST_FILE} bytes")
