"""A decoder written from docs/stt-format.md, in plain NumPy. It shares no code with the library."""

import bisect
import itertools
import math
import struct
import zlib

import numpy as np

TYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]
F = np.float32
# The features of the format that have been met, so that a test can ask for all of them.
seen = set()


class Fields:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, n):
        self.at += n
        assert self.at <= len(self.data)
        return self.data[self.at - n : self.at]

    def count(self):
        value, shift = 0, 0
        while True:
            byte = self.take(1)[0]
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                return value

    def counts(self, n):
        return [self.count() for _ in range(n)]

    def real(self):
        m, e = ((-v - 1) // 2 if v % 2 else v // 2 for v in self.counts(2))
        return math.ldexp(m, e)

    def string(self):
        return self.take(self.count())

    def record(self):
        inner, fields = Fields(self.string()), {}
        while inner.at < len(inner.data):
            tag = inner.count()
            fields[tag] = inner.string()
        return fields

    def checksum(self):
        return int.from_bytes(self.take(4), "little")


def scale(level):
    return (1024, 1117, 1218, 1328, 1448, 1579, 1722, 1878)[level % 8] / 1024 * 2.0 ** (level // 8)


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
        self.raw = np.unpackbits(np.frombuffer(fields.string(), np.uint8), bitorder="little").tolist()[::-1]
        self.tables = {}

    def bits(self, n):
        return sum(self.raw.pop() << k for k in range(n))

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
            n = next(n for n in itertools.count() if self.bits(1))
            index += 2**n - 1 + self.bits(n)
        return index << shift | self.bits(shift)

    def signed(self, point):
        return -point if point and self.bits(1) else point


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
                state = (state >> 1) ^ (5 * (state & 1)) ^ (2 * (index & 1))
    return points, state


def segment(fields, line_scales, columns, first, neighbours, passes, has_trellis, is_triangular):
    base, taps, (own, beside, further) = neighbours
    stream, state, n, lines, history = Stream(fields), 0, len(columns), [], []

    def shifted(z, by):
        return np.pad(z, 3)[3 + by : 3 + by + n]

    for number, line_scale in enumerate(line_scales):
        whole = present = base
        for distance, one, five in taps:
            whole = whole + (one + F(5) * five)
            present = present + (one + F(5) * five) if distance <= number else present
        gain = whole / present
        e = np.full(n, gain * base)
        for distance, one, five in taps:
            if distance <= number:
                e += (gain * one) * history[-distance][0] + (gain * five) * history[-distance][1]
        points = np.zeros(n)
        for part in range(passes):
            z = np.abs(points).astype(F) * (F(0.5) / line_scale) * (F(1) / columns)
            if part:
                e = own * e + beside * (shifted(z, -1) + shifted(z, 1))
                e = e + further * (shifted(z, -3) + shifted(z, 3))
            contexts = np.clip(((e * line_scale * columns).view(np.int32) >> 21) - 468, 0, 240)
            chosen = slice((first + number + 1) * is_triangular + part, None, passes)
            points[chosen], state = coded_pass(stream, contexts[chosen].tolist(), has_trellis, state)
        z = np.abs(points).astype(F) * (F(0.5) / line_scale) * (F(1) / columns)
        history.append((z, shifted(z, -2) + shifted(z, -1) + z + shifted(z, 1) + shifted(z, 2)))
        lines.append(points / 2)
    assert stream.x == 0 and not stream.words and len(stream.raw) < 8
    return lines


NO_NEIGHBOURS = F(1), [], (0, 0, 0)


def integer_list(fields, n):
    line_scale = F(scale(4 * (fields.count() - 8)))
    return segment(fields, [line_scale], np.ones(n, F), 0, NO_NEIGHBOURS, 1, False, False)[0].astype(int)


def coded_array(fields, given, has_trellis=False, is_triangular=False):
    shape = [n for n in given[:-1] if n > 1] + [given[-1]]
    while shape[-1] < 16 and len(shape) > 2:
        shape[-2:] = [shape[-2] * shape[-1]]
    shape = [1, *shape][-max(2, len(shape)) :]
    covers = [math.prod(shape) // n for n in shape]
    groups = [math.ceil(96 / c) for c in covers]
    sizes = [math.ceil(n / group) for n, group in zip(shape, groups, strict=True)]
    changes = np.split(integer_list(fields, sum(sizes)), np.cumsum(sizes)[:-1])
    levels = [
        (np.cumsum(part).repeat(group)[:n] * (1 if c >= 2048 else 2 if c >= 128 else 4)).tolist()
        for part, group, n, c in zip(changes, groups, shape, covers, strict=True)
    ]
    line_scales = [F(scale(min(max(sum(parts), -192), 416))) for parts in itertools.product(*levels[:-1])]
    columns = np.array([scale(min(max(level, -240), 240)) for level in levels[-1]], F)
    more, passes = divmod(fields.count(), 3)
    edges = [*itertools.accumulate([0, *fields.counts(more)]), len(line_scales)]
    seen.update({f"{passes} passes", "segments" if more else "one segment", f"{min(len(shape), 4)} axes"})
    neighbours = NO_NEIGHBOURS
    if passes:
        s2, s3 = shape[-2], [shape[-2] * shape[-3]] if len(shape) > 3 else []
        wanted = [1, 2, 3, 4] if len(shape) == 2 else [1, 2, 3, s2 - 1, s2, s2 + 1, 2 * s2, *s3]
        distances = sorted({distance for distance in wanted if distance < len(line_scales)})
        w = [F(half**2) for byte in fields.take(len(distances) + 2) for half in (byte & 15, byte >> 4)]
        taps = [(distance, w[1 + 2 * k] / 256, w[2 + 2 * k] / 1024) for k, distance in enumerate(distances)]
        neighbours = w[0] / 128, taps, (w[-3] / 128, w[-2] / 512, w[-1] / 512)
    options = neighbours, max(passes, 1), has_trellis, is_triangular
    parts = [segment(fields, line_scales[a:b], columns, a, *options) for a, b in itertools.pairwise(edges)]
    return np.concatenate(parts).reshape(given)


def line_order(shape):
    longest = max(k for k, n in enumerate(shape) if n == max(shape))
    last = len(shape) - 1 if shape[-1] >= 48 else longest
    return [k for k in range(len(shape)) if k != last] + [last]


def in_line_order(shape, read):
    order = line_order(shape)
    return read([shape[k] for k in order]).transpose(np.argsort(order))


def inflated(data, shape, dtype):
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.frombuffer(planes.T.tobytes(), f"<{dtype}").reshape(shape)


def exact_array(fields, shape):
    if width := fields.count():
        seen.add("deflated integers")
        return inflated(fields.string(), shape, f"i{width}")
    axes = fields.count()
    array = in_line_order(shape, lambda lines: coded_array(fields, lines))
    for axis in range(len(shape)):
        if axes >> axis & 1:
            seen.add("differences")
            array = array.cumsum(axis)
    return array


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


def train(fields, shape, precision):
    d, cores = len(shape), []
    shape, transforms = list(shape), fields.counts(d)
    for _ in range(fields.count()):
        axes = fields.counts(fields.count())
        rank, h, first = fields.counts(3)
        levels = first + np.cumsum(integer_list(fields, h))
        normals = coded_array(fields, [h, math.prod(shape[k] for k in axes)], is_triangular=True)
        seen.update(
            {"joined axes" if len(axes) > 1 else "one axis", "completed basis" if h < rank else "basis"}
        )
        cores.append(
            (axes, [shape[k] for k in axes], [transforms[k] for k in axes], basis(normals, levels, rank))
        )
        for k in axes:
            shape[k], transforms[k] = rank if k == axes[0] else 1, 0
    extents = fields.counts(d)
    array = in_line_order(extents, lambda lines: coded_array(fields, lines, True)).astype(precision)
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


def tile(fields, shape, dtype, marks_only=False):
    """Return the cells with the gaps masked, or else 1 where any mark lies."""
    n, kind = divmod(fields.count(), 3)
    seen.add(f"kind {kind}")
    marks = []
    for _ in range(n):
        value = np.frombuffer(fields.take(np.dtype(dtype).itemsize), f"<{dtype}") if fields.count() else None
        varies = fields.count()
        marks.append((value, exact_array(fields, [m if varies >> k & 1 else 1 for k, m in enumerate(shape)])))
    if marks_only:
        return sum((mask for _, mask in marks), np.zeros(shape))
    if kind == 0:
        cells = inflated(fields.data[fields.at :], shape, dtype)
    else:
        low, high, offset, step, unit = (fields.real() for _ in range(5))
        t = train(fields, shape, F if kind == 1 else float).astype(float) if step else np.zeros(shape)
        c = exact_array(fields, shape) if unit else 0
        seen.add(f"{'a' if step else 'no'} train, {'with' if unit else 'no'} corrections")
        y = np.clip(offset + step * t, low, high)
        y = np.clip((y if dtype[0] == "f" else np.rint(y)) + unit * np.asarray(c, float), low, high)
        cells = (y.astype(F) if dtype == "f2" else y).astype(dtype)
        assert fields.at == len(fields.data)
    cells = np.ma.array(cells.copy())
    for value, mask in marks:
        seen.add("gaps" if value is None else "values")
        cells[np.broadcast_to(mask == 1, shape)] = np.ma.masked if value is None else value[0]
    return cells


def array_field(fields):
    dtype, _, d = TYPES[fields.count()], *fields.counts(2)
    return dtype, fields.counts(d)


def file_1(file):
    """Return the type, the shape, the coding, the sides, the index, and the bytes of the tiles."""
    header = Fields(file.string())
    assert zlib.crc32(file.data[: file.at]) == file.checksum()
    dtype, shape = array_field(header)
    sides = header.counts(len(shape))
    struct.unpack("<3d", header.take(24))
    header.string()
    return dtype, shape, 1, sides, header, Fields(file.data[file.at :])


def file_2(file):
    assert file.take(1) == b"\0"
    offset = int.from_bytes(file.take(7), "little")
    assert zlib.crc32(file.data[:13] + file.data[offset:]) == file.checksum()
    tiles, directory = Fields(file.take(offset - 17)), file.record()
    variables = Fields(directory.pop(2))
    variable = variables.record()
    dtype, shape = array_field(Fields(variable.pop(2)))
    index = Fields(variable.pop(4))
    assert all(tag % 2 for tag in [*directory, *variable])
    assert (file.at, variables.at) == (len(file.data), len(variables.data))
    return dtype, shape, index.count(), index.counts(len(shape)), index, tiles


def opened(data):
    file = Fields(data)
    assert file.take(4) == b"\x89STT"
    return {1: file_1, 2: file_2}[file.take(1)[0]](file)


def decode(data, marks_only=False):
    """Return the cells of a file as `tile` does."""
    dtype, shape, coding, sides, index, tiles = opened(data)
    out, decoder = np.ma.zeros(shape or 1, dtype), {1: tile}[coding]
    for corner in itertools.product(*(range(0, n, side) for n, side in zip(shape, sides, strict=True))):
        box = tuple(slice(i, i + side) for i, side in zip(corner, sides, strict=True))
        part = tiles.take(index.count())
        assert zlib.crc32(part) == index.checksum()
        out[box] = in_line_order(
            out[box].shape, lambda lines, part=part: decoder(Fields(part), lines, dtype, marks_only)
        )
    assert tiles.at == len(tiles.data)
    return out.reshape(shape)
