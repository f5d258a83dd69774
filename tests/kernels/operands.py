"""Inputs for the kernels. Small integers make every sum exact, so results are compared for equality."""

import tracemalloc

import numpy as np

CELL_TYPES = ["float64", "float32", "uint8", "int16", "uint16"]
# Each side of one, two and four vectors of every build.
AROUND_VECTORS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 23, 24, 25, 31, 32, 33, 63, 64, 65]


def integers(rng, shape, dtype=float):
    dtype = np.dtype(dtype)
    values = rng.integers(0 if dtype.kind in "ub" else -8, 2 if dtype.kind == "b" else 9, shape)
    return (values + 1j * integers(rng, shape) if dtype.kind == "c" else values).astype(dtype)


def indices(rng, below, count):
    return rng.integers(below, size=count, dtype=np.int32)


def signs(rng, count):
    return rng.choice([-1.0, 1.0], count)


def _unaligned(array):
    moved = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "strided fortran": lambda array: np.asfortranarray(np.repeat(array, 2, axis=0))[::2],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "permuted": lambda array: np.moveaxis(np.moveaxis(array, 0, -1).copy(), -1, 0),
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": _unaligned,
}


def peak_bytes(work):
    """Return the most memory that calling `work` holds at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def count_threads(monkeypatch, module):
    """Return a list that receives the number of threads of each parallel call made by `module`."""
    counts, run_parallel = [], module.run_parallel

    def counted(function, items):
        counts.append(len(items))
        return run_parallel(function, items)

    monkeypatch.setattr(module, "run_parallel", counted)
    return counts
