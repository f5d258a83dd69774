"""Draw the guide's figures into docs/figures, and print what its examples print."""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parent
PLAIN, CHOSEN = "#cfe2f3", "#e8710a"
# Where one unit of depth takes a point on the page.
DEPTH = np.array([0.55, 0.4])


def run_guide():
    """Run the guide's Python blocks, keep the pictures that they save, and return its train."""
    text = (DOCS / "guide.md").read_text(encoding="utf-8")
    names = {}
    with TemporaryDirectory() as folder, chdir(folder):
        exec("".join(re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)), names)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "figures")
    return names["train"]


def box(axes, corner, width, height, depth=0.0, colour=PLAIN):
    """Draw a box from its lower left corner. Without depth it is a matrix."""
    front = np.array([(0, 0), (width, 0), (width, height), (0, height)]) + corner
    back = front + depth * DEPTH
    sides = [np.vstack([front[[a, b]], back[[b, a]]]) for a, b in ((1, 2), (2, 3)) if depth]
    for face in (*sides, front):
        axes.fill(*face.T, facecolor=colour, edgecolor="0.25", linewidth=1)


def draw_train(train):
    (years, latitudes, longitudes), (_, first, second, _) = train.shape, train.ranks
    figure = Figure(figsize=(9.5, 4.3), layout="constrained")
    axes = figure.add_subplot(aspect=1, xlim=(-0.6, 15.6), ylim=(-2.6, 4.6))
    axes.set_axis_off()

    def write(x, y, words, **look):
        axes.text(x, y, words, **{"ha": "center", "va": "center", "fontsize": 10, **look})

    slant = {"rotation": np.degrees(np.arctan2(*DEPTH[::-1]))}
    box(axes, (0, 0), 2.6, 3, 2)
    box(axes, (1.5, 1.9), 0.2, 0.2, colour=CHOSEN)
    write(-0.25, 1.5, f"{years} years", rotation=90)
    write(1.3, -0.25, f"{longitudes} longitudes")
    write(3.45, 0.25, f"{latitudes} latitudes", **slant)
    write(1.8, 4.3, f"the data: {train.size:,} numbers", weight="bold")
    write(4.9, 1.7, "≈", fontsize=28)

    box(axes, (6.2, 0), 0.9, 3)
    box(axes, (6.2, 1.9), 0.9, 0.2, colour=CHOSEN)
    write(5.95, 1.5, f"{years} years", rotation=90)
    write(6.65, -0.25, f"rank {first}")

    corner = np.array([8.8, 0.9])
    for start, depth, colour in ((1.2, 0.8, PLAIN), (0.95, 0.25, CHOSEN), (0, 0.95, PLAIN)):
        box(axes, corner + start * DEPTH, 1, 0.9, depth, colour)
    write(8.55, 1.35, f"rank {first}", rotation=90)
    write(9.3, 0.65, f"rank {second}")
    write(10.7, 1.15, f"{latitudes} latitudes", **slant)

    box(axes, (12.6, 1.1), 2.6, 1)
    box(axes, (14.1, 1.1), 0.2, 1, colour=CHOSEN)
    write(12.35, 1.6, f"rank {second}", rotation=90)
    write(13.9, 0.85, f"{longitudes} longitudes")
    write(10.6, 4.3, f"its train: {train.n_parameters:,} numbers", weight="bold")
    for x, name in ((6.65, "first core"), (9.85, "second core"), (13.9, "third core")):
        write(x, 3.4, name, style="italic")

    for x, width, height, name in (
        (1.6, 0.2, 0.2, "one cell"),
        (6.65, 0.9, 0.2, "its year's row"),
        (9.85, 1, 0.9, "its latitude's matrix"),
        (14.2, 0.2, 1, "its longitude's column"),
    ):
        box(axes, (x - width / 2, -1.4 - height / 2), width, height, colour=CHOSEN)
        write(x, -2.25, name)
    for x, sign in ((4.9, "≈"), (8.25, "×"), (12.2, "×")):
        write(x, -1.4, sign, fontsize=20)
    figure.savefig(DOCS / "figures" / "train.png", dpi=110)


if __name__ == "__main__":
    draw_train(run_guide())
