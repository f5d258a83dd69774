"""Small arrays whose files use every feature of the format. To store them for a new version, run

PYTHONPATH=tests python tests/stt/samples.py tests/stored/stt-vN
"""

import math
import pickle
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from tensors import random_train

import sketchtt as st
from sketchtt import tuning
from sketchtt.codecs.chunks import decode_chunk


def field(shape, slope=1.5, seed=0):
    """A smooth random field of about unit spread."""
    rng = np.random.default_rng(seed)
    squares = sum(waves**2 for waves in np.ix_(*map(np.fft.fftfreq, shape))) + max(shape) ** -2.0
    values = np.fft.ifftn(np.fft.fftn(rng.standard_normal(shape)) * squares**-slope).real
    return (values - values.mean()) / (values.std() or 1)


def low_rank(shape, rank, seed=0):
    """A rough array that only a train describes well."""
    rng = np.random.default_rng(seed)
    return (
        rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, math.prod(shape[1:])))
    ).reshape(shape)


def without_trains():
    """Return for each name an array and its goal, to be compressed with ``effort="fast"``."""
    rng = np.random.default_rng(0)
    ocean = (280 + field((12, 30, 40))).astype("f4")
    ocean[:, field((30, 40), seed=1) > 0.7] = np.nan
    spike = field((20, 30)).astype("f4")
    spike[3, 4] = -9999
    events = rng.poisson(0.06, 115000).astype("i2")
    layers = field((14, 1, 48), 0.5) + field((1, 36, 48), 0.5, 1) + field((14, 36, 1), 0.5, 2)
    # Small numbers lie beside huge ones, and so in contexts of the highest levels.
    stars = rng.normal(50, 2, (92, 92))
    stars[-21::2, 41:61:2] += 10 ** rng.uniform(1, 4.4, (11, 10))
    return {
        "ocean": (ocean, {"max_error": 0.02, "missing": np.nan}),
        "storms": (np.maximum(field((2, 5, 20, 48), 0.8) - 0.5, 0) ** 3, {"max_error": 0.01}),
        "showers": (np.maximum(field((14, 17), 0.8), 0).astype("f4"), {"max_error": 0.1}),
        "waves": (field((90, 110), 1.2).astype("f4"), {"rmse": 0.03}),
        "layers": ((10 + layers).astype("f4"), {"max_error": 0.25}),
        "clouds": (
            np.where(field((40, 50), 0.7, 3) > 0.8, np.nan, field((40, 50))),
            {"rmse": 0.02, "missing": np.nan},
        ),
        "stars": (stars.astype("i2"), {"max_error": 0}),
        "five": (field((2, 3, 2, 5, 17)).astype("f4"), {"max_error": 0.01}),
        "spike": (spike, {"rmse": 0.01}),
        "events": (events, {"max_error": 0}),
        "counts": (np.maximum(40 * field((30, 33), 1), 0).astype("u2"), {"max_error": 2}),
        "precise": (field((9, 20), 1), {"max_error": 1e-11}),
        "half": (field((500,)).astype("f2"), {"max_error": 0.004}),
        "stripes": (np.resize(rng.integers(0, 200, 37), 3000).astype("u1"), {"max_error": 0}),
        "scalar": (np.float32(2.5), {"tol": 0.1}),
    }


def compressed():
    """Return a compressed array for each name."""
    fast, best = (partial(st.compress, effort=effort, rng=0) for effort in ("fast", "best"))
    made = {name: fast(cells, **goal) for name, (cells, goal) in without_trains().items()}
    patterns = field((64, 50), 0.7) + 300 * low_rank((64, 50), 2)
    ripples = np.cos(0.9 * np.arange(700)) * np.hanning(700) + field((3, 700), 1)
    coast = 30 * low_rank((40, 12, 50), 2) + np.random.default_rng(2).laplace(0, 0.2, (40, 12, 50))
    coast[:, field((12, 50), seed=1) > 0.7] = np.nan
    made |= {
        "train": best(random_train((6,) * 5, 2).to_array(), tol=1e-9),
        "patterns": best(patterns, rmse=0.05),
        "smooth": best(field((5, 6, 7, 24)).astype("f4"), rmse=0.04),
        "volume": best(field((16, 20, 30), 1.3).astype("f4"), rmse=0.05),
        "ripples": best(ripples, rmse=0.02),
        "coast": best(coast, max_error=0.5, missing=np.nan),
    }
    with mock.patch.object(tuning.Entropy, "segment_work", 100):
        noise = np.random.default_rng(1).laplace(size=(520, 48))
        made["segments"] = best((100 * low_rank((520, 48), 1) + noise).astype("i2"), max_error=5)
    with mock.patch.multiple(tuning.Prediction, slab_cells=500, thinnest_slab=5):
        made["slabs"] = fast(field((17, 6, 20)), max_error=0.02)
    with mock.patch.object(tuning.Tiles, "smallest_tile_cells", 1000):
        made["tiles"] = fast(field((35, 51), 1), rmse=0.01, memory=1)
    return made


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    made = compressed()
    for name, sample in made.items():
        sample.save(folder / f"{name}.stt")
    (folder / "patterns.pickle").write_bytes(pickle.dumps(made["patterns"]))
    chunk = st.codecs.NumCodec(max_error=0.02).encode(without_trains()["ocean"][0][:3])
    (folder / "ocean.chunk").write_bytes(chunk)
    np.save(folder / "ocean.npy", decode_chunk(chunk))
    np.savez_compressed(folder / "values.npz", **{name: sample.to_array() for name, sample in made.items()})
