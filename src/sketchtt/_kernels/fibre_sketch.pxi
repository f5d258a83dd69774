# The dense fibre sketch.
#
# Data is a grid of contiguous lines, (slow, fast, line). Each sketch hashes the three axes by its own
# tables. A cell costs one read from memory, then 3 flops and 16 bytes of cache traffic for each sketch.

cdef enum:
    # Cells converted at a time; they stay in the first-level cache while every sketch takes them.
    PIECE = 512
    # Slow indices taken together. Sorted by bucket, they add to nearly the same place in a row.
    SLOW_TILE = 8

cdef enum Way:
    BY_RUNS  # neighbouring cells have neighbouring buckets: vector additions
    BY_CELL  # any hash: a scatter
    KEEP_LINE  # the line's own mode is the one kept: the line is added to the row of its bucket

WAYS = {"runs": BY_RUNS, "cells": BY_CELL, "keep": KEEP_LINE}

cdef struct Axis:
    const int64_t* rows
    const int32_t* buckets
    const double* signs

cdef struct Destination:
    double* out
    Py_ssize_t row_step
    Py_ssize_t size
    Way way
    Axis slow
    Axis fast
    Axis line


cdef Axis read_axis(tables):
    cdef const int64_t[::1] rows = tables[0]
    cdef const int32_t[::1] buckets = tables[1]
    cdef const double[::1] signs = tables[2]
    return Axis(&rows[0], &buckets[0], &signs[0])


cdef inline Py_ssize_t wrap(Py_ssize_t bucket, Py_ssize_t size) noexcept nogil:
    return bucket - size if bucket >= size else bucket


cdef inline void add_line(
    const Destination* to, Py_ssize_t slow, Py_ssize_t fast, const double* values, Py_ssize_t first,
    Py_ssize_t count,
) noexcept nogil:
    """Add cells first..first + count of one line, given as `values`, to one sketch."""
    cdef Py_ssize_t size = to.size
    cdef Py_ssize_t shift = wrap(<Py_ssize_t>to.slow.buckets[slow] + to.fast.buckets[fast], size)
    cdef double sign = to.slow.signs[slow] * to.fast.signs[fast]
    if to.way == KEEP_LINE:
        add_scaled(to.out + shift * to.row_step + first, sign, values, count)
        return
    cdef double* row = to.out + (to.slow.rows[slow] + to.fast.rows[fast]) * to.row_step
    cdef const int32_t* buckets = to.line.buckets + first
    cdef const double* signs = to.line.signs + first
    cdef const int64_t* run_lengths = to.line.rows + first
    cdef Py_ssize_t i = 0, bucket, length
    if to.way == BY_CELL:
        for i in range(count):
            row[wrap(shift + buckets[i], size)] += sign * signs[i] * values[i]
        return
    while i < count:
        bucket = wrap(shift + buckets[i], size)
        length = min(<Py_ssize_t>run_lengths[i], count - i, size - bucket)
        add_signed(row + bucket, sign, signs + i, values + i, length)
        i += length


cdef double sketch_piece(
    const cell* cells, Py_ssize_t slow, Py_ssize_t fast, Py_ssize_t lines, Py_ssize_t first,
    Py_ssize_t count, double scale, const Destination* destinations, Py_ssize_t n_destinations,
) noexcept nogil:
    """Add `count` cells of each of `lines` adjacent lines to every sketch, and return their energy."""
    cdef double[PIECE] values
    cdef Py_ssize_t line, t, byte, nbytes = lines * count * sizeof(cell)
    cdef Py_ssize_t share = nbytes // (lines * n_destinations or 1) + 1, fetched = 0
    convert(values, cells, lines * count, scale)
    for t in range(n_destinations):
        for line in range(lines):
            # Asking for the next piece a little at a time keeps memory busy during the additions.
            byte = fetched + share
            while fetched < min(byte, nbytes):
                prefetch(<const char*>cells + nbytes + fetched)
                fetched += CACHE_LINE
            add_line(destinations + t, slow, fast + line, values + line * count, first, count)
    return sum_of_squares(values, lines * count)


def sketch_fibres(
    const cell[:, :, ::1] data, const int64_t[::1] slow_order, Py_ssize_t fast_start, Py_ssize_t fast_stop,
    double scale, list sketches,
):
    """Add ``scale * data[slow_order, fast_start:fast_stop]`` to each sketch; return its sum of squares.

    A sketch is ``(out, size, way, slow, fast, line)``. Each axis is ``(rows, buckets, signs)``, where a
    cell goes to the sum of its rows and the sum of its buckets. On the line axis `rows` holds instead
    how many cells, from this one on, have consecutive buckets.
    """
    cdef Py_ssize_t n_destinations = len(sketches), length = data.shape[2]
    cdef Py_ssize_t lines = max(1, PIECE // length), tile = 0, fast, first, i, t
    cdef double[:, :] out
    cdef double energy = 0, tile_energy
    cdef Destination* destinations = <Destination*>calloc(n_destinations + 1, sizeof(Destination))
    if destinations == NULL:
        raise MemoryError
    try:
        for t in range(n_destinations):
            out, size, way, slow_tables, fast_tables, line_tables = sketches[t]
            destinations[t] = Destination(
                &out[0, 0], out.strides[0] // sizeof(double), size, way,
                read_axis(slow_tables), read_axis(fast_tables), read_axis(line_tables),
            )
        with nogil:
            while tile < slow_order.shape[0]:
                fast = fast_start
                while fast < fast_stop:
                    tile_energy = 0
                    for i in range(tile, min(tile + SLOW_TILE, slow_order.shape[0])):
                        first = 0
                        while first < length:
                            tile_energy += sketch_piece(
                                &data[slow_order[i], fast, first], slow_order[i], fast,
                                min(lines, fast_stop - fast), first, min(<Py_ssize_t>PIECE, length - first),
                                scale, destinations, n_destinations,
                            )
                            first += PIECE
                    energy += tile_energy
                    fast += lines
                tile += SLOW_TILE
    finally:
        free(destinations)
    return energy


def energy_of(const cell[::1] cells, double scale):
    """Return the sum of squares of ``scale * cells``. One read and 3 flops a cell."""
    cdef double[PIECE] values
    cdef Py_ssize_t first = 0, count
    cdef double energy = 0
    with nogil:
        while first < cells.shape[0]:
            count = min(<Py_ssize_t>PIECE, cells.shape[0] - first)
            convert(values, &cells[first], count, scale)
            energy += sum_of_squares(values, count)
            first += PIECE
    return energy


def add_shifted_rows(
    const double[:, ::1] rows, const int64_t[::1] destinations, const int32_t[::1] shifts,
    const double[::1] signs, double[:, ::1] out,
):
    """``out[destinations[i]] += signs[i] * roll(rows[i], shifts[i])``: hash one more mode into a sketch."""
    cdef Py_ssize_t i, shift, size = rows.shape[1]
    with nogil:
        for i in range(rows.shape[0]):
            shift = shifts[i]
            add_scaled(&out[destinations[i], shift], signs[i], &rows[i, 0], size - shift)
            add_scaled(&out[destinations[i], 0], signs[i], &rows[i, 0] + size - shift, shift)
