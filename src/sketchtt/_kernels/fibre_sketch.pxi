# The dense fibre sketch.
#
# Data is a grid of contiguous lines, (slow, fast, line). Each sketch hashes the three axes by its own
# tables. A cell costs one read from memory, then 3 flops and 16 bytes of cache traffic for each sketch.

cdef enum:
    # Cells converted at a time; they stay in the first-level cache while every sketch takes them.
    PIECE = 512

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
    return bucket - (size & -<Py_ssize_t>(bucket >= size))


cdef struct Piece:
    # Cells first..first + count of `lines` adjacent lines, converted; and where the next piece is due.
    const double* values
    Py_ssize_t slow
    Py_ssize_t fast
    Py_ssize_t lines
    Py_ssize_t first
    Py_ssize_t count
    const char* ahead
    Py_ssize_t lines_ahead


cdef inline const char* add_piece(Destination to, Piece piece, Way way) noexcept nogil:
    """Add a piece to one sketch. The structs are copies, so that their fields can stay in registers."""
    cdef Py_ssize_t size = to.size, count = piece.count, slow_bucket = to.slow.buckets[piece.slow]
    cdef Py_ssize_t fast, shift, i, bucket, length
    cdef double sign, slow_sign = to.slow.signs[piece.slow]
    cdef double* rows = to.out + to.slow.rows[piece.slow] * to.row_step
    cdef double* row
    cdef const double* values = piece.values
    cdef const int32_t* buckets = to.line.buckets + piece.first
    cdef const double* signs = to.line.signs + piece.first
    cdef const int64_t* run_lengths = to.line.rows + piece.first
    for fast in range(piece.fast, piece.fast + piece.lines):
        # Asking for the next piece a little at a time keeps memory busy during the additions.
        for i in range(piece.lines_ahead):
            prefetch(piece.ahead)
            piece.ahead += CACHE_LINE
        shift = wrap(slow_bucket + to.fast.buckets[fast], size)
        sign = slow_sign * to.fast.signs[fast]
        row = rows + to.fast.rows[fast] * to.row_step
        if way == KEEP_LINE:
            add_scaled(to.out + shift * to.row_step + piece.first, sign, values, count)
        elif way == BY_CELL:
            for i in range(count):
                row[wrap(shift + buckets[i], size)] += sign * signs[i] * values[i]
        else:
            i = 0
            while i < count:
                bucket = wrap(shift + buckets[i], size)
                length = min(<Py_ssize_t>run_lengths[i], count - i, size - bucket)
                add_signed(row + bucket, sign, signs + i, values + i, length)
                i += length
        values += count
    return piece.ahead


cdef void add_to_all(const Destination* destinations, Py_ssize_t n_destinations, Piece piece) noexcept nogil:
    cdef Py_ssize_t t
    # A constant way lets the compiler make a loop for each.
    for t in range(n_destinations):
        if destinations[t].way == KEEP_LINE:
            piece.ahead = add_piece(destinations[t], piece, KEEP_LINE)
        elif destinations[t].way == BY_CELL:
            piece.ahead = add_piece(destinations[t], piece, BY_CELL)
        else:
            piece.ahead = add_piece(destinations[t], piece, BY_RUNS)


cdef double sketch_tile(
    const cell[:, :, ::1] data, const int64_t[::1] slow_tile, Py_ssize_t fast_start, Py_ssize_t fast_stop,
    double scale, const Destination* destinations, Py_ssize_t n_destinations,
) noexcept nogil:
    cdef Py_ssize_t length = data.shape[2], step = max(1, PIECE // length), i
    cdef Py_ssize_t line_bytes = min(length, <Py_ssize_t>PIECE) * sizeof(cell)
    cdef const cell* cells
    cdef double[PIECE + CACHE_LINE] buffer
    cdef double* values = <double*>aligned(buffer)
    cdef double energy = 0
    cdef Piece piece
    piece.values = values
    piece.lines_ahead = (line_bytes // n_destinations + CACHE_LINE * 3 // 4) // CACHE_LINE
    piece.fast = fast_start
    while piece.fast < fast_stop:
        piece.lines = min(step, fast_stop - piece.fast)
        for i in range(slow_tile.shape[0]):
            piece.slow, piece.first = slow_tile[i], 0
            while piece.first < length:
                piece.count = min(<Py_ssize_t>PIECE, length - piece.first)
                cells = &data[piece.slow, piece.fast, piece.first]
                piece.ahead = <const char*>(cells + piece.lines * piece.count)
                energy += convert_and_measure(values, cells, piece.lines * piece.count, scale)
                add_to_all(destinations, n_destinations, piece)
                piece.first += PIECE
        piece.fast += step
    return energy


def sketch_fibres(
    const cell[:, :, ::1] data, const int64_t[::1] slow_order, Py_ssize_t tile, Py_ssize_t fast_start,
    Py_ssize_t fast_stop, double scale, list sketches,
):
    """Add ``scale * data[slow_order, fast_start:fast_stop]`` to each sketch; return its sum of squares.

    `tile` slow indices are taken together.
    A sketch is ``(out, size, way, slow, fast, line)``. Each axis is ``(rows, buckets, signs)``, where a
    cell goes to the sum of its rows and the sum of its buckets. On the line axis `rows` holds instead
    how many cells, from this one on, have consecutive buckets.
    """
    cdef Py_ssize_t n_destinations = len(sketches), start = 0, t
    cdef double[:, :] out
    cdef double energy = 0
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
            while start < slow_order.shape[0]:
                energy += sketch_tile(
                    data, slow_order[start : start + tile], fast_start, fast_stop, scale, destinations,
                    n_destinations,
                )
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
            energy += convert_and_measure(values, &cells[first], count, scale)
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
