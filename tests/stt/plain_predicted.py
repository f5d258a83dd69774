"""The plain decoder's predictions."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from stt.plain_fields import F, seen, simplified
from stt.plain_streams import Stream, contexts_for


class Rule(NamedTuple):
    low: float
    high: float
    centre: float
    step: float
    quantum: float
    slack: float
    real: type = F
    keeps_zeros: bool = False


def clip(x, low, high):
    return np.minimum(np.maximum(x, low), high)


def minmod(a, b):
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0))


def interpolated(known, axis, count):
    """Return base, bend, cubic, jump and kink of the `count` new cells along `axis`."""
    x = np.moveaxis(known, axis, 0)
    ends = [y.take([0, 1, 2], 0, mode="clip") for y in (x, x[::-1])]
    before, after = (y[:1] + minmod(y[:1] - y[1:2], y[1:2] - y[2:]) for y in ends)
    x = np.concatenate([before, x, after, after])
    a, b, c, d = (np.moveaxis(x[k : k + count], 0, axis) for k in range(4))
    slope = c - b
    first, second = slope - (b - a), (d - c) - slope
    bend = 0.125 * minmod(3 * minmod(first, second), 0.5 * (first + second))
    return (b + 0.5 * slope) - bend, bend, 0.0625 * (first + second), np.abs(slope), np.abs(first - second)


def orders(stream, length):
    """Yield the weights and the shift, in 64ths, for each line of a pass."""
    weights, shift, span, since = np.zeros(14), 0, 10, math.inf
    while True:
        if since >= 2**span:
            if stream.raw_number():
                seen.add("changed weights" if weights.any() else "weights")
                weights = weights + [stream.raw_number() for _ in range(14)]
            shift, span, since = shift + stream.raw_number(), (span + stream.raw_number()) % 32, 0
            seen.update(["shift"] if shift else [])
        yield weights, shift
        since += length


def neighbours(line, plane):
    """Return the lines N, NN, B, BN, BS and BB. Those that are absent are -1."""
    y, has_below = line % plane, line >= plane
    backs = [1, 2, plane, plane + 1, plane - 1, 2 * plane]
    exist = [y > 0, y > 1, has_below, has_below and y > 0, has_below and y + 1 < plane, line >= 2 * plane]
    return [line - back if exists else -1 for back, exists in zip(backs, exist, strict=True)]


def new_cells(stream, known, axis, is_marked, rule, share):
    """Decode a pass. `is_marked` has the shape of its new cells."""
    real, quantum, shape, n = rule.real, rule.quantum, is_marked.shape, is_marked.shape[-1]
    step = rule.step * (share / 64)
    step = quantum * (2 * math.floor(step / (2 * quantum)) + 1) if quantum else step
    dry = (step - quantum) / 2
    opening, snap = map(real, (dry + rule.slack, 0.375 * dry) if rule.keeps_zeros else (0, -1))
    low, high, per_step = real(rule.low), real(rule.high), real(1 / step)
    if is_marked.size >= 4096:
        stream.forget()
    parts = [part.reshape(-1, n) for part in (is_marked, *interpolated(known, axis, shape[axis]))]
    cells = np.empty(parts[0].shape, real)
    # Each line has a zero at either end, and the last line stays zero.
    details, sizes = np.zeros((2, len(cells) + 1, n + 2), real)
    lines = zip(zip(*parts, strict=True), orders(stream, n), strict=False)
    for line, ((marked, base, bend, cubic, jump, kink), (weights, shift)) in enumerate(lines):
        near = neighbours(line, shape[-2])
        d, s = details[near], sizes[near]
        taps = [*d[:, 1:-1], d[0, :-2], d[0, 2:], d[2, :-2], d[2, 2:], minmod(d[0], d[2])[1:-1]]
        terms = (weights / 64).astype(real)[:, None] * [*taps, bend, cubic, real(rule.centre) - base]
        terms[0] += real(step * shift / 64)
        p = clip(base + (terms[::2].cumsum(0)[-1] + terms[1::2].cumsum(0)[-1]), low, high)
        p = np.rint(p * real(1 / quantum)) * real(quantum) if quantum else p
        p = np.where(np.abs(p) > snap, p + np.copysign(opening, p), 0)

        north, far_north, below, below_north, below_south, far_below = s[:, 1:-1]
        size = (s[0, :-2] + s[0, 2:]) + (s[2, :-2] + s[2, 2:])
        size = size + ((far_north + far_below) + (below_north + below_south)) + 2 * (north + below)
        present = (near[0] >= 0) + (near[2] >= 0)
        u, v = 1 / 16 if present == 2 else 1 / 8, 3 / 64 if present else 1 / 4
        size, edge = u * size + (v * (kink * per_step) + 1 / 32), jump * per_step
        variants = (edge > (0.5 if step == quantum else 2)) + (edge > 2.5 * size + 2.5).astype(int)
        variants += edge > 5 * size + 6
        if rule.keeps_zeros:
            variants[(p == 0) & (edge == 0)] = 4
        pairs = zip(contexts_for(size, variants), marked.tolist(), strict=True)
        numbers = np.array(stream.numbers([None if skip else context for context, skip in pairs]), real)

        value = p + real(step) * numbers
        cells[line] = clip(value - clip(value, -opening, opening), low, high)
        details[line, 1:-1], sizes[line, 1:-1] = cells[line] - base, np.abs(numbers)
    return cells.reshape(shape)


def slab(fields, is_marked, rule):
    cells = np.full(is_marked.shape, fields.real(), rule.real)
    stream, share, spacings = Stream(fields), 0, [2 ** (n - 1).bit_length() for n in cells.shape]
    while max(spacings) > 1:
        axis, share = stream.raw_number(), share + stream.raw_number()
        seen.update(["smaller step"] if share < 64 else [])
        grid = [slice(None, None, spacing) for spacing in spacings]
        known = cells[tuple(grid)]
        grid[axis] = slice(spacings[axis] // 2, None, spacings[axis])
        cells[tuple(grid)] = new_cells(stream, known, axis, is_marked[tuple(grid)], rule, share)
        spacings[axis] //= 2
    stream.end()
    return cells


def slabs(fields, is_marked, rule):
    edges = [0, *fields.counts(fields.count()), len(is_marked)]
    seen.update({"slabs" if edges[2:] else "one slab", f"{is_marked.ndim} predicted axes"})
    return np.concatenate([slab(fields, is_marked[a:b], rule) for a, b in itertools.pairwise(edges)])


def prediction(fields, is_marked, rule):
    """Return values in the shape of `is_marked`."""
    *leading, n = shape = simplified(is_marked.shape)
    if n < 64 * max(math.prod(leading), 4):
        return slabs(fields, is_marked.reshape(shape), rule).reshape(is_marked.shape)
    seen.add("strands")
    strands = 16 * min(max(n // 2**16, 1), 16)
    m = math.ceil(n / strands) | 1
    columns = np.minimum(np.arange(m)[:, None] + m * np.arange(strands), n - 1)
    folded = is_marked.reshape(shape)[..., columns]
    values = slabs(fields, folded.reshape(simplified(folded.shape)), rule).reshape(folded.shape)
    return values[..., np.arange(n) % m, np.arange(n) // m].reshape(is_marked.shape)
