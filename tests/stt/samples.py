"""Small arrays whose files use every feature of the format. To store them for a new version, run

PYTHONPATH=tests python tests/stt/samples.py tests/stored/stt-vN
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from tensors import random_train

import sketchtt as st


def field(shape, slope=1.5, seed=0):
    """A smooth random field of about unit spread."""
    rng = np.random.default_rng(seed)
    squares = sum(waves**2 for waves in np.ix_(*map(np.fft.fftfreq, shape))) + max(shape) ** -2.0
    values = np.fft.ifftn(np.fft.fftn(rng.standard_normal(shape)) * squares**-slope).real
    return (values - values.mean()) / (values.std() or 1)


def compressed():
    """Return a compressed array for each name."""
    rng = np.random.default_rng(0)
    ocean = (280 + field((12, 30, 40))).astype("f4")
    ocean[:, field((30, 40), seed=1) > 0.7] = np.nan
    storms = np.maximum(field((2, 5, 20, 48), 0.8) - 0.5, 0) ** 3
    spike = field((20, 30)).astype("f4")
    spike[3, 4] = -9999
    patterns = field((64, 50), 0.7) + 300 * rng.standard_normal((64, 2)) @ field((2, 50), 0.5, 2)
    stripes = np.resize(rng.integers(0, 200, 37), 3000).astype("u1")
    made = {
        "ocean": st.compress(ocean, max_error=0.02, missing=np.nan, rng=0),
        "storms": st.compress(storms, max_error=0.01, rng=0),
        "train": st.compress(random_train((6,) * 5, 2).to_array(), tol=1e-9, rng=0),
        "patterns": st.compress(patterns, rmse=0.05, rng=0),
        "spike": st.compress(spike, rmse=0.01, rng=0),
        "counts": st.compress(rng.poisson(0.08, (200, 300)).astype("i2"), max_error=0, rng=0),
        "events": st.compress(np.random.default_rng(1).poisson(0.1, 60000).astype("i2"), max_error=0, rng=0),
        "terraces": st.compress((3 * field((40, 60), 2)).astype("i8"), max_error=0, rng=0),
        "stripes": st.compress(stripes, max_error=0, rng=0),
        "edges": st.compress(np.sign(field((45, 70), 2)) + field((45, 70), 2, 1), rmse=0.1, rng=0),
        "half": st.compress(field((500,)).astype("f2"), max_error=0.004, rng=0),
        "verbatim": st.compress(rng.standard_normal(9), max_error=0, rng=0),
        "scalar": st.compress(np.float32(2.5), tol=0.1, rng=0),
    }
    with (
        mock.patch("sketchtt.tuning.Tiles.smallest_tile_cells", 1000),
        mock.patch("sketchtt.tuning.Entropy.segment_work", 100),
    ):
        made["tiles"] = st.compress(field((35, 51), 1), rmse=0.01, memory=1, rng=0)
    return made


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    made = compressed()
    for name, sample in made.items():
        sample.save(folder / f"{name}.stt")
    np.savez_compressed(folder / "values.npz", **{name: sample.to_array() for name, sample in made.items()})
