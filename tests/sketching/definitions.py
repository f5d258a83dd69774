"""Sketches as the paper defines them, in plain NumPy, and ways to look inside a `Sketch`."""

import numpy as np

from sketchtt.sketching.sketch import contents_of


def fibre_sketch(data, tables, size, keep):
    """Return the (n, size) sketch of mode `keep`, or for ``None`` one row that sketches the whole tensor."""
    rows, buckets, values = 0, 0, data.astype(np.result_type(data, float))
    for mode, index in enumerate(np.indices(data.shape, sparse=True)):
        if mode == keep:
            rows = index
        else:
            buckets, values = buckets + tables[mode][0][index], values * tables[mode][1][index]
    out = np.zeros((1 if keep is None else data.shape[keep], size), values.dtype)
    places = np.broadcast_to(rows * size + buckets % size, data.shape)
    np.add.at(out.reshape(-1), places.ravel(), values.ravel())
    return out


def tables_of(operator):
    return [(factor.buckets, factor.signs) for factor in operator.factors]


def sums(sketch, unit=1.0):
    """Return every number in `sketch`, in multiples of `unit`."""
    state = contents_of(sketch)
    rows = state.scheme.grouping.rows(state.open_length)
    parts = zip(state.scheme.hashings, state.fibres.matrices(), strict=True)
    numbers = np.concatenate([matrix[: hashing.shape(rows)[0]].ravel() for hashing, matrix in parts])
    mantissa, exponent = np.frexp(unit)
    return numbers * np.ldexp(1 / mantissa, state.fibres.exponent - exponent)


def expected_sums(sketch, data):
    """Return what `sums` should give if `sketch` holds the tensor `data`."""
    scheme = contents_of(sketch).scheme
    grouping = scheme.grouping
    rows = grouping.rows(data.shape[sketch.shape.index(None)] if None in sketch.shape else 0)
    places = grouping.indices(data.shape)
    merged = np.zeros(rows, data.dtype)
    merged[np.ix_(*places)] = data.reshape([len(place) for place in places])
    parts = []
    for hashing in scheme.hashings:
        tables = [hash_.at(np.arange(count)) for hash_, count in zip(hashing.hashes, rows, strict=True)]
        parts.append(fibre_sketch(merged, tables, hashing.size, hashing.keep).ravel())
    return np.concatenate(parts)


def assert_holds(sketch, data, unit=1.0):
    """Check that `sketch` is the sketch of ``data * unit``."""
    assert sketch.extent == data.shape
    assert_close(sums(sketch, unit), expected_sums(sketch, data))


def assert_close(actual, expected, tolerance=1e-12):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def snapshot(sketch):
    """Return all that a sketch stores, bit for bit."""
    return sketch.nbytes, {name: member.tobytes() for name, member in sketch.__getstate__().items()}


def gaussian(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def waves(shape):
    """Return a tensor with all ranks 2, made without random numbers."""
    return np.sin(sum((0.3 + 0.2 * k) * index for k, index in enumerate(np.indices(shape, sparse=True))))
