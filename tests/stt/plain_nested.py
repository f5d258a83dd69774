"""The plain decoder's tiles of bits and of objects, and those that hold other tiles."""

import json
import math
import zlib

import numpy as np
from stt.plain_fields import inflated, seen, varying


def from_ordered(numbers, shift, dtype):
    """Take signed integers of a word's size."""
    if np.dtype(dtype).kind == "f":
        numbers = np.where(numbers < 0, numbers ^ (np.iinfo(numbers.dtype).max >> shift), numbers)
    return np.ascontiguousarray(numbers << shift).view(dtype)


def objects(fields, shape):
    """Only text and numbers are understood here."""
    array = json.loads(zlib.decompress(fields.rest()))["array"]
    assert array["shape"] == list(shape)
    return np.array(array["items"], object).reshape(shape)


def differenced(fields, shape, dtype):
    (place, is_whole), axes = divmod(fields.count(), 2), fields.counts(fields.count())
    shift, length, data, width = fields.count(), fields.count(), fields.rest(), np.dtype(dtype).itemsize
    if length:
        data = zlib.decompress(data)
        assert len(data) == length
    size, own = math.gcd(width, 8), [*shape[:place], shape[-1], *shape[place:-1]]
    uses = {"deflated twice": length, "several words": axes and size < width}
    uses |= {"whole cells": is_whole, "moved axis": own != list(shape)}
    seen.update(name for name, is_used in uses.items() if is_used)
    cells = (
        np.frombuffer(zlib.decompress(data), f"V{width}") if is_whole else inflated(data, own, f"V{width}")
    )
    cells = np.moveaxis(cells.reshape(own), place, -1).copy()
    if not axes:
        return cells.view(dtype)
    folded = cells.view(f"u{size}").reshape(*shape, -1)
    halves = (folded // 2).astype(f"i{size}")
    numbers = np.where(folded % 2, -halves - 1, halves)
    for axis in axes:
        numbers = numbers.cumsum(axis, numbers.dtype)
    return from_ordered(numbers, shift, dtype).reshape(shape)


def power_of_two(y):
    terms = [1.0]
    for k in range(1, 14):
        terms.append(terms[-1] * 0.6931471805599453 / k)
    y = np.clip(y, -1100, 1100)
    n, p = np.rint(y), terms[13]
    for term in terms[12::-1]:
        p = p * (y - n) + term
    with np.errstate(over="ignore"):
        return np.ldexp(p, n.astype(int))


def mapped(fields, shape, dtype, inner, mask):
    low, high = fields.real(), fields.real()
    unit, origin = (inner("f8", varying(fields, shape)) for _ in range(2))
    powers = (mask(fields, varying(fields, shape)) > 0, fields.real()) if fields.count() else None
    is_double = fields.count()
    seen.update({f"mapped in {'double' if is_double else 'single'}", "powers" if powers else "linear"})
    seen.update({"varying unit"} if unit.size > 1 else ())
    y = inner("f8" if is_double else "f4").astype(float) * unit
    if powers:
        y = np.where(powers[0], -1, 1) * power_of_two(y + powers[1])
    y = np.clip(y + origin, low, high)
    return (y if np.dtype(dtype).kind == "f" else np.rint(y)).astype(dtype)


def patch(fields, shape, dtype, inner, mask):
    """Return cells of the tile's shape, and a mask of those that count."""
    if not fields.count():
        return None
    own = mask(fields, varying(fields, shape)) > 0
    first, others = (
        [k for k, n in enumerate(shape) if n > 1 and (own.shape[k] > 1) == v] for v in (True, False)
    )
    order = first + others + [k for k, n in enumerate(shape) if n == 1]
    whole, cells = np.broadcast_to(own, shape), np.zeros(shape, dtype)
    values = inner(dtype, [int(own.sum()), *(shape[k] for k in others)])
    cells.transpose(order)[whole.transpose(order)] = values.ravel()
    return cells, whole
