"""SZ3, SPERR and ZFP through HDF5's filters, each in one chunk and tuned until it just meets a goal."""

import io
import math
from typing import NamedTuple

import h5py
import hdf5plugin
import numpy as np

FILTERS = {
    "SZ3": lambda bound: hdf5plugin.SZ3(absolute=bound),
    "SPERR": lambda bound: hdf5plugin.Sperr(absolute=bound, swap=True),
    "ZFP": lambda bound: hdf5plugin.Zfp(accuracy=bound),
}


class Stored(NamedTuple):
    """A file in memory, and the bytes of its one chunk: HDF5's own few kilobytes are not counted."""

    file: io.BytesIO
    nbytes: int


def encode(x, options):
    file = io.BytesIO()
    with h5py.File(file, "w") as handle:
        dataset = handle.create_dataset("x", data=x, chunks=x.shape, **options)
        handle.flush()
        nbytes = dataset.id.get_storage_size()
    return Stored(file, nbytes)


def decode(stored):
    with h5py.File(stored.file, "r") as handle:
        return handle["x"][...]


def views(x):
    """The forms in which a peer may take `x`: as floats, with at most three axes."""
    x = np.ascontiguousarray(x, np.promote_types(x.dtype, np.float32))
    if x.ndim <= 3:
        return [x]
    joined = [(*x.shape[:k], -1, *x.shape[k + x.ndim - 2 :]) for k in range(3)]
    return [x.reshape(shape) for shape in joined]


def all_views(x):
    """Those of `views`, and every way to join neighbouring axes into two."""
    forms = views(x)
    return forms + [forms[0].reshape(math.prod(x.shape[:k]), -1) for k in range(1, x.ndim) if x.ndim > 2]


def folded(x):
    """Give one long axis a second one, which SPERR needs."""
    return x.reshape(math.gcd(x.size, 1024), -1) if x.ndim == 1 else x


def relative_error(x, y):
    return float(np.linalg.norm(y.astype(float) - x) / np.linalg.norm(x.astype(float)))


def largest_error(x, y):
    return float(np.abs(y.astype(float) - x).max())


def tuned(name, x, error_of, goal, start, steps):
    """Return the bytes, the view and the options of a peer's smallest result that truly meets `goal`."""
    found = []
    for view in views(x):
        low, high, knob = 0.0, math.inf, start
        for _ in range(steps):
            stored = encode(view, options := FILTERS[name](knob))
            if error_of(view, decode(stored)) <= goal:
                low = knob
                found.append((stored.nbytes, view, options))
            else:
                high = knob
            knob = 2 * low if high == math.inf else high / 2 if not low else math.sqrt(low * high)
    return min(found, key=lambda result: result[0])
