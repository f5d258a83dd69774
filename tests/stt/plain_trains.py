"""The plain decoder's trains."""

import itertools
import math

import numpy as np
from stt import plain_arrays
from stt.plain_arrays import INDICES, NORMALS, scale
from stt.plain_fields import in_line_order, seen, simplified
from stt.plain_streams import Stream


class Numbers:
    """The lists and arrays of a train, which share a stream."""

    def __init__(self, fields):
        self.fields, self.stream = fields, Stream(fields)

    def list(self, n):
        return plain_arrays.integer_list(self.fields, self.stream, n)

    def array(self, shape, content, marked=False):
        return plain_arrays.coded_array(self.fields, self.stream, shape, content, marked)

    def middle(self, extents):
        *leading, n = shape = simplified(extents)
        if math.prod(leading) < 32 < n:
            seen.add("cut lines")
            shape = simplified([*leading, math.ceil(n / 32), 32])
        values = plain_arrays.trellis_values(self.array(shape, INDICES).reshape(-1, shape[-1]))
        return values.reshape(math.prod(leading), -1)[:, :n].reshape(extents)


def multiplied(matrix, array, axis):
    array, total = np.moveaxis(array, axis, 0), 0
    for column, term in zip(matrix.astype(array.dtype).T, array, strict=True):
        total = total + np.multiply.outer(column, term)
    return np.moveaxis(total, 0, axis)


def cosines(n):
    q = []
    for j in range(n + 1):
        x, value = j * (math.pi / 2) / n, 1.0
        for k in range(24, 0, -2):
            value = 1 - value * (x * x) / (k * (k - 1))
        q.append(value)
    w = [q[j] if j < n else -q[2 * n - j] for j in range(2 * n)]
    w += [-value for value in w]
    rows = ([w[(2 * i + 1) * k % (4 * n)] * math.sqrt(2 / n) for k in range(1, n)] for i in range(n))
    return np.array([[math.sqrt(1 / n), *row] for row in rows])


def undone(array, axis, transform, n):
    if transform == 1:
        seen.add("cosines")
        return multiplied(cosines(n)[:, : array.shape[axis]], array, axis)
    given = np.moveaxis(array, axis, 0)
    out = np.zeros((n, *given.shape[1:]), array.dtype)
    levels = next(L for L in itertools.count() if math.ceil(n / 2**L) <= 3) if transform else 0
    places = [
        *range(0, n, 2**levels),
        *(i for k in range(levels)[::-1] for i in range(2**k, n, 2 ** (k + 1))),
    ]
    out[places[: len(given)]] = given
    for level in range(levels)[::-1]:
        seen.add("wavelet")
        x = out[:: 2**level]
        x[::2] *= 1 / 1.149604398860241
        x[1::2] *= 1.149604398860241
        lifts = [-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924]
        for parity, factor in zip([0, 1, 0, 1], lifts, strict=True):
            mirrored = np.concatenate([x[1:2], x, x[-2:-1]])
            x[parity::2] += factor * (mirrored[:-2] + mirrored[2:])[parity::2]
    return np.moveaxis(out, 0, axis)


def basis(normals, levels, rank):
    q = np.eye(normals.shape[1], rank)
    for j in range(len(normals))[::-1]:
        v = normals[j].copy()
        v[j] = scale(4 * int(levels[j]))
        square, sums = 0.0, 0.0
        for i in np.flatnonzero(v):
            square, sums = square + v[i] * v[i], sums + v[i] * q[i, j:]
        for i in np.flatnonzero(v):
            q[i, j:] -= (2 * v[i] / square) * sums
    return q


def train(fields, numbers, shape, precision):
    d, cores = len(shape), []
    shape, transforms = list(shape), fields.counts(d)
    for _ in range(fields.count()):
        axes = fields.counts(fields.count())
        rank, h, first = fields.counts(3)
        levels = first + np.cumsum(numbers.list(h))
        normals = numbers.array([h, math.prod(shape[k] for k in axes)], NORMALS)
        seen.update(
            {"joined axes" if len(axes) > 1 else "one axis", "completed basis" if h < rank else "basis"}
        )
        cores.append(
            (axes, [shape[k] for k in axes], [transforms[k] for k in axes], basis(normals, levels, rank))
        )
        for k in axes:
            shape[k], transforms[k] = rank if k == axes[0] else 1, 0
    extents = fields.counts(d)
    array = in_line_order(extents, numbers.middle).astype(precision)
    for axis in sorted(range(d), key=lambda k: shape[k] / extents[k]):
        if axis not in [axes[0] for axes, *_ in cores]:
            array = undone(array, axis, transforms[axis], shape[axis])
    for axes, lengths, kinds, q in cores[::-1]:
        q = q[:, : array.shape[axes[0]]].reshape(*lengths, -1)
        for k, kind in enumerate(kinds):
            q = undone(q, k, kind, lengths[k])
        product = np.moveaxis(multiplied(q.reshape(-1, q.shape[-1]), array, axes[0]), axes, range(len(axes)))
        array = np.moveaxis(product.reshape(*lengths, *product.shape[len(axes) :]), range(len(axes)), axes)
    return array


def finished(y, dtype, low, high, correction=0):
    y = np.clip(y, low, high)
    y = np.clip((y if dtype[0] == "f" else np.rint(y)) + correction, low, high)
    return (y.astype(np.float32) if dtype == "f2" else y).astype(dtype)
