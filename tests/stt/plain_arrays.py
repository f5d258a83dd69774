"""The plain decoder's lists and coded arrays."""

import itertools
import math

import numpy as np
from stt.plain_fields import F, seen, simplified
from stt.plain_streams import Stream, contexts_for

INDICES, NORMALS, CORRECTIONS, LISTS = 0, 2, 3, 4
NO_NEIGHBOURS = F(1), [], (0, 0, 0)


def scale(level):
    return (1024, 1117, 1218, 1328, 1448, 1579, 1722, 1878)[level % 8] / 1024 * 2.0 ** (level // 8)


def next_state(state, index):
    return (state >> 1) ^ (5 * (state & 1)) ^ (2 * (index & 1))


def trellis_values(lines):
    values = np.empty_like(lines)
    for number, line in enumerate(lines):
        if number % 256 == 0:
            states = np.zeros(len(line), int)
        values[number] = np.copysign(np.maximum(np.abs(line) - states % 2 / 2, 0), line)
        states = next_state(states, line.astype(np.int64))
    return values


def scales(shape, read_list):
    """Return those of the lines and of the columns."""
    covers = [math.prod(shape) // n for n in shape]
    groups = [math.ceil(96 / c) for c in covers]
    sizes = [math.ceil(n / group) for n, group in zip(shape, groups, strict=True)]
    changes = np.split(read_list(sum(sizes)), np.cumsum(sizes)[:-1])
    levels = [
        (np.cumsum(part).repeat(group)[:n] * (1 if c >= 2048 else 2 if c >= 128 else 4)).tolist()
        for part, group, n, c in zip(changes, groups, shape, covers, strict=True)
    ]
    line_scales = [F(scale(min(max(sum(parts), -192), 416))) for parts in itertools.product(*levels[:-1])]
    columns = np.array([scale(min(max(level, -240), 240)) for level in levels[-1]], F)
    return line_scales, columns


def neighbours(fields, shape, passes):
    seen.update({f"{passes} passes", f"{min(len(shape), 4)} axes"})
    if not passes:
        return NO_NEIGHBOURS
    s2, s3 = shape[-2], [shape[-2] * shape[-3]] if len(shape) > 3 else []
    wanted = [1, 2, 3, 4] if len(shape) == 2 else [1, 2, 3, s2 - 1, s2, s2 + 1, 2 * s2, *s3]
    distances = sorted({distance for distance in wanted if distance < math.prod(shape[:-1])})
    w = [F(half**2) for byte in fields.take(len(distances) + 2) for half in (byte & 15, byte >> 4)]
    taps = [(distance, w[1 + 2 * k] / 256, w[2 + 2 * k] / 1024) for k, distance in enumerate(distances)]
    return w[0] / 128, taps, (w[-3] / 128, w[-2] / 512, w[-1] / 512)


def segment(take, line_scales, columns, first, weights, passes, is_triangular):
    """Yield the lines. `take` is given the sizes of a pass and its columns, and returns its numbers."""
    (base, taps, (own, beside, further)), n, history = weights, len(columns), []

    def magnitudes(line, line_scale):
        """Return them shifted by -3 to 3."""
        z = np.zeros(n + 6, F)
        z[3:-3] = np.abs(line).astype(F) * (F(1) / line_scale) * (F(1) / columns)
        return {by: z[3 + by : 3 + by + n] for by in range(-3, 4)}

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
        line = np.zeros(n)
        for part in range(passes):
            if part:
                z = magnitudes(line, line_scale)
                e = own * e + beside * (z[-1] + z[1]) + further * (z[-3] + z[3])
            chosen = slice((first + number + 1) * is_triangular + part, None, passes)
            line[chosen] = take((e * line_scale * columns)[chosen], chosen)
        z = magnitudes(line, line_scale)
        history.append((z[0], z[-2] + z[-1] + z[0] + z[1] + z[2]))
        yield line


def integer_list(fields, stream, n):
    sizes = np.full(n, scale(4 * (fields.count() - 8)))
    return np.array(stream.numbers(contexts_for(sizes, np.full(n, LISTS))))


def coded_array(fields, stream, given, content, marked=False):
    shape, lines = simplified(given), []
    marked = np.broadcast_to(marked, given).reshape(-1, shape[-1])
    seen.update(["marked corrections"] * bool(marked.any()))
    line_scales, columns = scales(shape, lambda n: integer_list(fields, stream, n))
    passes = fields.count()
    options = neighbours(fields, shape, passes), max(passes, 1), content == NORMALS
    edges = [0, *(256 * edge for edge in fields.counts(fields.count())), len(line_scales)]
    seen.add("segments" if edges[2:] else "one segment")
    states = np.zeros(len(columns), int)

    def take(sizes, chosen):
        pairs = zip(
            contexts_for(sizes, content + states[chosen] % 2), marked[len(lines), chosen], strict=True
        )
        return source.numbers([None if is_marked else context for context, is_marked in pairs])

    for first, stop in itertools.pairwise(edges):
        source = Stream(fields) if first else stream
        for line in segment(take, line_scales[first:stop], columns, first, *options):
            lines.append(line)
            if content == INDICES:
                states[:] = next_state(states, line.astype(np.int64)) if len(lines) % 256 else 0
        if first:
            source.end()
    return np.reshape(lines, given)
