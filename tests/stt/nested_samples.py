"""Small arrays whose files have the kinds of tile from 4 on. To store them in a version's folder, run

PYTHONPATH=tests python tests/stt/nested_samples.py tests/stored/stt-vN
"""

import sys
from pathlib import Path

import numpy as np
from coding.promises import conventions_for, round_trip
from stt import fuzzing
from stt.plain_fields import TYPES
from stt.samples import field

from sketchtt.stt.fields import Writer
from sketchtt.target import Target


def cases():
    """Return for each name the cells, their target and their conventions."""
    rng, exact, ticks = np.random.default_rng(0), Target("max_error"), np.arange(30000) * 0.1 + 4100
    smooth, levels = field((4, 20, 24)), np.array([0, 0.01, 0.1, 0.03]).reshape(4, 1, 1)
    packed = conventions_for("i2", scale_factor=0.01, _FillValue=7, valid_max=np.int16(150))
    rough = np.exp(9 * field((40, 50), 2.5)).astype("f4") * np.where(np.arange(50) < 30, 1, np.float32(-1))
    return {
        "words": (np.array([["north", "süd"], ["", None]], object), exact, None),
        "corners": (rng.random((50, 4))[rng.integers(50, size=200)].round(3), exact, None),
        "axis": (ticks, exact, None),
        "intervals": (np.stack([ticks[:300], ticks[1:301]], 1).view("V16")[:, 0], exact, None),
        "bits": ((rough.view("i4") & -(2**12)).view("f4"), exact, None),
        "palette": (np.sort(rng.normal(size=40))[(4 * field((30, 50)) + 20).astype(int)], exact, None),
        "relative": (
            np.where(abs(smooth) < 0.1, 0, smooth).astype("f4"),
            Target("max_relative_error", 0.05),
            None,
        ),
        "levels": (smooth, Target("max_error", 0.1, limits=levels), None),
        "fine": (field((20, 24)), Target("max_relative_error", 1e-7), None),
        "packed": ((100 * smooth).astype("i2"), Target("max_error", 0.05), packed),
        "complex": ((smooth[0] + 1j * smooth[1]).astype("c8"), Target("rmse", 0.01), None),
    }


def file_of_tile(data, cells):
    array, sides, name = Writer(), Writer(), cells.dtype.str[1:]
    array.counts(*([TYPES.index("V"), cells.itemsize] if name[0] == "V" else [TYPES.index(name)]))
    array.counts(0, cells.ndim, *cells.shape)
    sides.counts(2, *cells.shape)
    return fuzzing.sealed({2: array, 4: sides}, [data])


if __name__ == "__main__":
    folder, values = Path(sys.argv[1]), {}
    for name, (cells, target, conventions) in cases().items():
        encoded, decoded = round_trip(cells, target, conventions)
        with (folder / f"{name}.stt").open("xb") as file:
            file.write(file_of_tile(encoded.data, cells))
        values |= {} if cells.dtype == object else {name: decoded}
    np.savez_compressed(folder / "nested.npz", **values)
