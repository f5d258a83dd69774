# The dense fibre sketch.
#
# Data is a grid of contiguous lines, (slow, fast, line). Each sketch hashes the three axes by its own
# tables. A cell costs one read from memory, then 3 flops and 16 bytes of cache traffic for each sketch, or 8
# in single precision.

cdef enum:
    # Cells converted at a time, and those up to which short lines are taken together. Small pieces keep the
    # requests to memory steady.
    PIECE = 256
    SHORT_LINES = 128
    # How many cells ahead the data is fetched, and how many lines ahead the sketches are.
    CELLS_AHEAD = 256
    LINES_AHEAD = 2
    # The most cells and lines of one slow index that are read before the next of its tile.
    STRETCH = 8192
    STRETCH_LINES = 128

cdef enum Way:
    BY_RUNS  # neighbouring cells have neighbouring buckets: vector additions
    BY_CELL  # any hash: a scatter
    KEEP_LINE  # the line's own mode is the one kept: the line is added to the row of its bucket

WAYS = {"runs": BY_RUNS, "cells": BY_CELL, "keep": KEEP_LINE}

cdef struct Axis:
    const int64_t* rows
    const int32_t* buckets
    # These and `out` are in the precision of the sketches.
    const void* signs

cdef struct Place:
    # Where a line goes in one sketch.
    void* row
    int32_t shift
    float sign

cdef struct Destination:
    void* out
    Py_ssize_t row_step
    Py_ssize_t size
    Way way
    Axis slow
    Axis fast
    Axis line
    Place* places

cdef struct Stretch:
    # Adjacent lines of one slow index, of which the cells from `start` to `stop` are taken.
    const char* cells
    const char* following
    Py_ssize_t slow
    Py_ssize_t fast
    Py_ssize_t lines
    Py_ssize_t length
    Py_ssize_t start
    Py_ssize_t stop
    Py_ssize_t cell_size
    double scale
    Reader read


cdef Axis read_axis(tables, real _precision):
    cdef const int64_t[::1] rows = tables[0]
    cdef const int32_t[::1] buckets = tables[1]
    cdef const real[::1] signs = tables[2]
    return Axis(&rows[0], &buckets[0], &signs[0])


cdef Destination read_destination(sketch, Place* places, real precision):
    cdef real[:, :] out = sketch[0]
    return Destination(
        &out[0, 0], out.strides[0] // sizeof(real), sketch[1], sketch[2], read_axis(sketch[3], precision),
        read_axis(sketch[4], precision), read_axis(sketch[5], precision), places,
    )


cdef inline Py_ssize_t wrap(Py_ssize_t bucket, Py_ssize_t size) noexcept nogil:
    return bucket - (size & -<Py_ssize_t>(bucket >= size))


cdef inline vector updated(
    vector sums, real factor, const real* signs, const real* values, bint has_signs
) noexcept nogil:
    if (real is float and vector is vfloat) or (real is double and vector is vdouble):
        if has_signs:
            sums += factor * ((<const vector*>signs)[0] * (<const vector*>values)[0])
        else:
            sums += factor * (<const vector*>values)[0]
    return sums


cdef inline void add_vectors(
    vector* out, real factor, const real* signs, const real* values, Py_ssize_t count, bint has_signs,
    const real* ahead,
) noexcept nogil:
    cdef Py_ssize_t width = sizeof(vector) // sizeof(real), last = count - width, i = 0
    # The first and the last vector may overlap their neighbours, so they are read first and written last.
    cdef vector* start = out
    cdef vector* end = <vector*>(<real*>out + last)
    cdef vector first, second, at_start = start[0], at_end = end[0]
    if sizeof(vector) == CACHE_LINE:
        # Unless they are aligned, all stores of this size straddle two cache lines.
        i = width - <size_t>out // sizeof(real) % <size_t>width
        out = <vector*>(<real*>out + i)
    while i + width < last:
        prefetch_near(ahead + i)
        first = updated(out[0], factor, signs + i, values + i, has_signs)
        second = updated(out[1], factor, signs + i + width, values + i + width, has_signs)
        out[0], out[1] = first, second
        out += 2
        i += 2 * width
    if i < last:
        out[0] = updated(out[0], factor, signs + i, values + i, has_signs)
    if sizeof(vector) == CACHE_LINE:
        start[0] = updated(at_start, factor, signs, values, has_signs)
    end[0] = updated(at_end, factor, signs + last, values + last, has_signs)


cdef inline void add_run(
    real* out, real factor, const real* signs, const real* values, Py_ssize_t count, bint has_signs,
    const real* ahead,
) noexcept nogil:
    """out += factor * signs * values, while as many numbers are fetched at `ahead`."""
    cdef Py_ssize_t i
    if count * sizeof(real) < sizeof(vdouble):
        for i in range(count):
            out[i] += factor * (signs[i] * values[i] if has_signs else values[i])
    elif real is float:
        add_vectors(<vfloat*>out, factor, signs, values, count, has_signs, ahead)
    else:
        add_vectors(<vdouble*>out, factor, signs, values, count, has_signs, ahead)


cdef void place_lines(Destination to, const Stretch* stretch, real* out) noexcept nogil:
    cdef Py_ssize_t slow_bucket = to.slow.buckets[stretch.slow], line, fast, shift
    cdef real slow_sign = (<const real*>to.slow.signs)[stretch.slow]
    out += to.slow.rows[stretch.slow] * to.row_step
    for line in range(stretch.lines):
        fast = stretch.fast + line
        shift = wrap(slow_bucket + to.fast.buckets[fast], to.size)
        to.places[line] = Place(
            out + (shift if to.way == KEEP_LINE else to.fast.rows[fast]) * to.row_step, <int32_t>shift,
            <float>(slow_sign * (<const real*>to.fast.signs)[fast]),
        )


cdef inline void add_cells(
    const Destination* to, Py_ssize_t line, Py_ssize_t first, Py_ssize_t count, const real* values
) noexcept nogil:
    """Add `count` converted cells of a line, from `first` on, to one sketch."""
    cdef Py_ssize_t size = to.size, shift = to.places[line].shift, i = 0, bucket, length
    cdef real sign = to.places[line].sign
    cdef real* row = <real*>to.places[line].row
    cdef const Place* coming = to.places + line + LINES_AHEAD
    cdef const int32_t* buckets = to.line.buckets + first
    cdef const real* signs = <const real*>to.line.signs + first
    if to.way == KEEP_LINE:
        add_run(row + first, sign, signs, values, count, False, <real*>coming.row + first)
    elif to.way == BY_CELL:
        for i in range(count):
            row[wrap(shift + buckets[i], size)] += sign * signs[i] * values[i]
    else:
        while i < count:
            bucket = wrap(shift + buckets[i], size)
            length = min(<Py_ssize_t>to.line.rows[first + i], count - i, size - bucket)
            add_run(
                row + bucket, sign, signs + i, values + i, length, True,
                <real*>coming.row + wrap(coming.shift + buckets[i], size),
            )
            i += length


cdef double sketch_stretch(
    Stretch stretch, const Destination* destinations, Py_ssize_t n_destinations, real* values
) noexcept nogil:
    cdef Py_ssize_t length = stretch.length, total = stretch.lines * length
    cdef Py_ssize_t line = 0, lines, first, count, t, i
    cdef bint is_whole = stretch.stop - stretch.start == length
    cdef Py_ssize_t step = max(1, SHORT_LINES // length) if is_whole else 1, offset, later
    cdef double energy = 0
    cdef const char* ahead
    for t in range(n_destinations):
        place_lines(destinations[t], &stretch, <real*>destinations[t].out)
    while line < stretch.lines:
        lines, first = min(step, stretch.lines - line), stretch.start
        while first < stretch.stop:
            count, offset = min(<Py_ssize_t>PIECE, stretch.stop - first), line * length + first
            later = offset + (<Py_ssize_t>CELLS_AHEAD if is_whole else length)
            if later < total:
                ahead = stretch.cells + later * stretch.cell_size
            else:
                ahead = stretch.following + (later - total) * stretch.cell_size
            energy += stretch.read(
                values, stretch.cells + offset * stretch.cell_size, lines * count, stretch.scale, ahead
            )
            for t in range(n_destinations):
                for i in range(lines):
                    add_cells(destinations + t, line + i, first, count, values + i * count)
            first += PIECE
        line += step
    return energy


def sketch_fibres(
    const cell[:, :, ::1] data, const int64_t[::1] slow_order, Py_ssize_t tile, slice fast, slice line,
    double scale, list sketches,
):
    """Add ``scale * data[slow_order, fast, line]`` to each sketch, and return its sum of squares.

    `tile` slow indices are taken together.
    A sketch is ``(out, size, way, slow, fast, line)``. Each axis is ``(rows, buckets, signs)``, where a
    cell goes to the sum of its rows and the sum of its buckets. On the line axis `rows` holds instead
    how many cells, from this one on, have consecutive buckets. All outs and signs have one type.
    """
    cdef Py_ssize_t count = len(sketches), room = STRETCH_LINES + LINES_AHEAD, start = 0, stop, i
    cdef Py_ssize_t most = max(1, min(<Py_ssize_t>STRETCH_LINES, STRETCH // data.shape[2]))
    cdef Py_ssize_t fast_start = fast.start, fast_stop = fast.stop
    cdef bint in_single = sketches[0][0].itemsize == 4
    cdef double[PIECE + CACHE_LINE] buffer
    cdef double energy = 0, energy_lost = 0, more
    cdef Stretch stretch = Stretch(
        NULL, NULL, 0, 0, 0, data.shape[2], line.start, line.stop, sizeof(cell), scale,
        reader_of(&data[0, 0, 0], in_single),
    )
    cdef Py_ssize_t nbytes = count * (sizeof(Destination) + room * sizeof(Place))
    cdef Destination* destinations = <Destination*>allocate(nbytes)
    cdef Place* places = <Place*>(destinations + count)
    try:
        for i in range(count):
            if in_single:
                destinations[i] = read_destination[float](sketches[i], places + i * room, 0)
            else:
                destinations[i] = read_destination[double](sketches[i], places + i * room, 0)
        with nogil:
            while start < slow_order.shape[0]:
                stop, stretch.fast = min(start + tile, slow_order.shape[0]), fast_start
                while stretch.fast < fast_stop:
                    stretch.lines = min(most, fast_stop - stretch.fast)
                    for i in range(start, stop):
                        stretch.slow = slow_order[i]
                        stretch.cells = <const char*>&data[stretch.slow, stretch.fast, 0]
                        stretch.following = <const char*>(
                            &data[slow_order[i + 1], stretch.fast, 0] if i + 1 < stop
                            else &data[slow_order[start], stretch.fast, 0] + stretch.lines * stretch.length
                        )
                        if in_single:
                            more = sketch_stretch(stretch, destinations, count, <float*>aligned(buffer))
                        else:
                            more = sketch_stretch(stretch, destinations, count, <double*>aligned(buffer))
                        add_compensated(&energy, &energy_lost, more)
                    stretch.fast += most
                start += tile
    finally:
        free(destinations)
    return energy


def measure_runs(const int32_t[::1] buckets, int64_t[::1] lengths):
    """Write how many buckets, from each one on, are consecutive, and return the number of such runs."""
    cdef Py_ssize_t i, last = buckets.shape[0] - 1, runs = 0
    with nogil:
        for i in range(last, -1, -1):
            lengths[i] = lengths[i + 1] + 1 if i < last and buckets[i + 1] == buckets[i] + 1 else 1
            runs += lengths[i] == 1
    return runs


def energy_of(const cell[::1] cells, double scale):
    """Return the sum of squares of ``scale * cells``. One read and 3 flops a cell."""
    cdef double[PIECE] values
    cdef Py_ssize_t first = 0, count
    cdef double energy = 0
    with nogil:
        while first < cells.shape[0]:
            count = min(<Py_ssize_t>PIECE, cells.shape[0] - first)
            energy += convert_and_measure(&values[0], &cells[first], count, scale, NULL)
            first += PIECE
    return energy


def add_shifted_rows(
    const real[:, ::1] rows, const int64_t[::1] destinations, const int32_t[::1] shifts,
    const double[::1] signs, real[:, ::1] out,
):
    """``out[destinations[i]] += signs[i] * roll(rows[i], shifts[i])``: hash one more mode into a sketch."""
    cdef Py_ssize_t i, shift, size = rows.shape[1]
    cdef const real* row
    cdef real* sums
    with nogil:
        for i in range(rows.shape[0]):
            shift, row, sums = shifts[i], &rows[i, 0], &out[destinations[i], 0]
            add_run(sums + shift, <real>signs[i], row, row, size - shift, False, row)
            add_run(sums, <real>signs[i], row, row + size - shift, shift, False, row)
