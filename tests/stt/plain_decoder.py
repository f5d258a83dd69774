"""A decoder written from docs/stt-format.md, in plain NumPy. It shares no code with the library."""

import itertools
import math
import struct
import zlib

import numpy as np
from stt import plain_nested as nested
from stt import plain_version_1
from stt.plain_arrays import CORRECTIONS
from stt.plain_fields import TYPES, F, Fields, in_line_order, inflated, line_order, mark, seen
from stt.plain_predicted import Rule, prediction
from stt.plain_trains import Numbers, finished, train


def mask(fields, shape):
    if fields.count():
        seen.add("predicted mask")
        return prediction(fields, np.zeros(shape, bool), Rule(0, 1, 0, 1, 1, 0))
    seen.add("mask of runs")
    changes = np.cumsum(fields.counts(fields.count()))
    return np.searchsorted(changes, np.arange(math.prod(shape)), "right").reshape(shape) % 2


def predicted_cells(fields, is_marked, dtype):
    keeps_zeros, is_double = divmod(fields.count(), 2)
    *numbers, offset = (fields.real() for _ in range(7))
    rule = Rule(*numbers, np.float64 if is_double else F, keeps_zeros)
    seen.add(f"predicted in {'double' if is_double else 'single'}")
    uses = {"quantum": rule.quantum, "zeros": keeps_zeros, "offset": offset}
    uses |= {
        "zeros and a quantum": keeps_zeros and rule.quantum,
        "zeros and an offset": keeps_zeros and offset,
    }
    seen.update(name for name, is_used in uses.items() if is_used)
    values = prediction(fields, is_marked, rule).astype(float)
    cells = finished(offset + values, dtype, rule.low, rule.high)
    return np.where(values == 0, np.zeros_like(cells), cells) if keeps_zeros else cells


def train_cells(fields, shape, dtype, marked):
    is_double = fields.count()
    low, high, offset, step, unit = (fields.real() for _ in range(5))
    seen.update(
        {f"train in {'double' if is_double else 'single'}", f"{'with' if unit else 'no'} corrections"}
    )
    numbers = Numbers(fields)
    t = train(fields, numbers, shape, float if is_double else F).astype(float)
    c = numbers.array(shape, CORRECTIONS, marked) if unit else 0
    numbers.stream.end()
    return finished(offset + step * t, dtype, low, high, unit * c)


def tile(fields, shape, dtype, skipped=False):
    """Return the cells and the marks."""
    kind = fields.count()
    seen.add(f"kind {kind}")
    marks = [mark(fields, shape, dtype, mask) for _ in range(fields.count())]
    marked = under(marks, shape) | skipped

    def inner(dtype, own_shape=None):
        its = Fields(fields.string())
        assert its.data[0] < kind
        if own_shape:
            return in_line_order(own_shape, lambda shape: painted(*tile(its, shape, dtype)))
        return painted(*tile(its, shape, dtype, marked))

    if kind == 9:
        patches = [nested.patch(fields, shape, dtype, inner, mask) for _ in range(3)]
        seen.update(f"patch {k}" for k in range(3) if patches[k])
        cells, more = tile(
            Fields(fields.string()), shape, dtype, marked | under(filter(None, patches[:2]), shape)
        )
        return painted(cells, filter(None, patches)), more + marks
    if kind == 6:
        shift = fields.count()
        return nested.from_ordered(inner(f"i{np.dtype(dtype).itemsize}"), shift, dtype), marks
    if kind == 10:
        parts = [inner(f"f{np.dtype(dtype).itemsize // 2}") for _ in range(2)]
        return np.stack(parts, -1).ravel().view(dtype).reshape(shape), marks
    return {
        0: lambda: inflated(fields.rest(), shape, dtype),
        1: lambda: np.full(shape, fields.cell(dtype)),
        2: lambda: predicted_cells(fields, marked, dtype),
        3: lambda: train_cells(fields, shape, dtype, marked),
        4: lambda: nested.objects(fields, shape),
        5: lambda: nested.differenced(fields, shape, dtype),
        7: lambda: inner(dtype, [fields.count()]).take(inner("i4"), mode="clip"),
        8: lambda: nested.mapped(fields, shape, dtype, inner, mask),
    }[kind](), marks


def painted(cells, marks):
    cells = cells.copy()
    for values, is_marked in marks:
        np.copyto(cells, values, where=is_marked)
    return cells


def under(marks, shape):
    return np.any([np.zeros(shape, bool), *(is_marked for _, is_marked in marks)], axis=0)


def array_field(fields):
    dtype = TYPES[fields.count()]
    dtype, (_, d) = f"V{fields.count()}" if dtype == "V" else dtype, fields.counts(2)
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
    """Return the cells of a file with the gaps masked, or else 1 where any mark lies."""
    dtype, shape, coding, sides, index, tiles = opened(data)
    out, decoder = np.ma.zeros(shape or 1, dtype), {1: plain_version_1.tile, 2: tile}[coding]
    for corner in itertools.product(*(range(0, n, side) for n, side in zip(shape, sides, strict=True))):
        box = tuple(slice(i, i + side) for i, side in zip(corner, sides, strict=True))
        fields, order = Fields(tiles.take(index.count())), line_order(out[box].shape)
        assert zlib.crc32(fields.data) == index.checksum()
        cells, marks = decoder(fields, [out[box].shape[k] for k in order], dtype)
        assert not fields.rest()
        cells = np.ma.array(cells.copy())
        for value, is_marked in marks:
            cells[is_marked] = np.ma.masked if value is None else value
        out[box] = (under(marks, cells.shape) if marks_only else cells).transpose(np.argsort(order))
    assert not tiles.rest()
    return out.reshape(shape)
