"""The plain decoder's tiles of version 1, from docs/stt-version-1.md."""

import bisect
import itertools
import math

import numpy as np
from stt.plain_arrays import (
    CORRECTIONS,
    INDICES,
    NO_NEIGHBOURS,
    NORMALS,
    neighbours,
    next_state,
    scale,
    scales,
    segment,
)
from stt.plain_fields import F, RawBits, in_line_order, inflated, mark, seen, simplified
from stt.plain_trains import finished, train


def first_counts(table):
    if table == 128:
        return [1 + int(2048 / 8**s) for s in range(18)]
    kind, c = divmod(table, 52)
    m = (1.125 + c % 4 / 4) * 2.0 ** (min(c // 4, 11) - 10)
    a, w = math.sqrt(math.sqrt(m / 2)) + m * (1 + 7 * m), 256 * (24 + 2 / m) / (1 + m)

    def bell(x):
        r = a / (a + x * x)
        return (r * r) * (r * r)

    def count(s):
        if kind == 2:
            return w / 8 if s == 0 else 0 if s == 17 else m / 2 * w / 8
        if c >= 48:
            return 2 * bell(s + 0.5) * w
        return bell(max(s - 0.5, 0)) * min(0.75 + s / 2, 2) * w if kind else bell(s) * min(1 + s, 2) * w

    return [1 + int(count(s)) for s in range(18)]


class Table:
    def __init__(self, number):
        self.counts, self.interval = first_counts(number), 0
        self.refresh()

    def refresh(self):
        total = sum(self.counts)
        widths = [1 + count * 65518 // total for count in self.counts[1:]]
        self.start = list(itertools.accumulate([0, 65536 - sum(widths), *widths]))
        if total > 2**22:
            seen.add("halved counts")
            self.counts = [(count + 1) // 2 for count in self.counts]
        self.wait = self.interval = min(512, self.interval + 4 + self.interval // 4)


class Stream:
    def __init__(self, fields):
        self.x = fields.count()
        self.words = np.frombuffer(fields.take(4 * fields.count()), "<u4").tolist()[::-1]
        self.raw = RawBits(fields.string())
        self.tables = {}

    def symbol(self, number):
        table = self.tables.get(number) or self.tables.setdefault(number, Table(number))
        start, slot = table.start, self.x % 65536
        s = bisect.bisect(start, slot) - 1
        self.x = (start[s + 1] - start[s]) * (self.x >> 16) + slot - start[s]
        if self.x < 2**32 and self.words:
            self.x = self.x << 32 | self.words.pop()
        table.counts[s] += 256
        table.wait -= 1
        if not table.wait:
            table.refresh()
        return s

    def index(self, table, shift):
        index = self.symbol(table)
        if index == 17:
            seen.add("escape")
            n = self.raw.zeros()
            index += 2**n - 1 + self.raw.take(n)
        return index << shift | self.raw.take(shift)

    def signed(self, point):
        return -point if point and self.raw.take(1) else point


def coded_pass(stream, contexts, has_trellis, state):
    points = []
    for run in (contexts[i : i + 16] for i in range(0, len(contexts), 16)):
        applies, done = has_trellis and max(run) >= 24, 0
        if max(run) < 24:
            done = stream.symbol(104 + max(run))
            if not done:
                points += [0] * len(run)
                continue
            seen.add("quiet run")
            points += [0] * (done - 1) + [stream.signed(2 * (1 + stream.index(128, 0)))]
        for c in run[done:]:
            odd = applies and state % 2
            index = stream.index((c if c < 48 else 48 + c % 4) + 52 * odd, max(0, (c - 44) >> 2))
            points.append(stream.signed(max(2 * index - odd, 0)))
            if applies:
                state = next_state(state, index)
    return points, state


class Numbers:
    """The lists and arrays of a tile, each with streams of its own."""

    def __init__(self, fields):
        self.fields = fields

    def lines(self, content, *model):
        stream, state = Stream(self.fields), 0

        def take(sizes, _):
            nonlocal state
            contexts = np.clip((sizes.view(np.int32) >> 21) - 468, 0, 240)
            points, state = coded_pass(stream, contexts.tolist(), content == INDICES, state)
            return np.array(points) / 2

        lines = list(segment(take, *model, content == NORMALS))
        assert stream.x == 0 and not stream.words and len(stream.raw.left) < 8
        return lines

    def list(self, n):
        line_scale = F(scale(4 * (self.fields.count() - 8)))
        return self.lines(CORRECTIONS, [line_scale], np.ones(n, F), 0, NO_NEIGHBOURS, 1)[0].astype(int)

    def array(self, given, content=CORRECTIONS):
        shape = simplified(given)
        line_scales, columns = scales(shape, self.list)
        more, passes = divmod(self.fields.count(), 3)
        edges = [*itertools.accumulate([0, *self.fields.counts(more)]), len(line_scales)]
        seen.add("segments" if more else "one segment")
        options = neighbours(self.fields, shape, passes), max(passes, 1)
        parts = [
            self.lines(content, line_scales[a:b], columns, a, *options) for a, b in itertools.pairwise(edges)
        ]
        return np.concatenate(parts).reshape(given)

    def middle(self, extents):
        return self.array(extents, INDICES)


def exact_array(fields, shape):
    if width := fields.count():
        seen.add("deflated integers")
        return inflated(fields.string(), shape, f"i{width}")
    axes = fields.count()
    array = in_line_order(shape, Numbers(fields).array)
    for axis in range(len(shape)):
        if axes >> axis & 1:
            seen.add("differences")
            array = array.cumsum(axis)
    return array


def tile(fields, shape, dtype):
    """Return the cells and the marks."""
    n, kind = divmod(fields.count(), 3)
    seen.add(f"kind {kind}")
    marks = [mark(fields, shape, dtype, exact_array) for _ in range(n)]
    if kind == 0:
        return inflated(fields.rest(), shape, dtype), marks
    low, high, offset, step, unit = (fields.real() for _ in range(5))
    t = train(fields, Numbers(fields), shape, F if kind == 1 else float) if step else np.zeros(shape)
    c = exact_array(fields, shape) if unit else 0
    seen.add(f"{'a' if step else 'no'} train, {'with' if unit else 'no'} corrections")
    return finished(offset + step * t.astype(float), dtype, low, high, unit * np.asarray(c, float)), marks
