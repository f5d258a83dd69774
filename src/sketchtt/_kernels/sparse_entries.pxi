# Sketches and contractions of a list of entries. Time is linear in their number.

import numpy as np

ctypedef fused coordinate:
    int32_t
    int64_t

ctypedef double complex complex_double

ctypedef fused summand:
    float
    double
    complex_double

ctypedef fused summands:
    vfloat
    vdouble
    complex_double

cdef enum:
    # Entries between asking for a random address and using it.
    LOOKAHEAD = 4
    BATCH = 64
    # The same distance where an entry only adds one row of a table, and the vectors of a row held at once.
    ROWS_AHEAD = 12
    HELD_VECTORS = 4
    # The entries of one slice that are multiplied at once, and those that a sorted batch has on average.
    GROUP = 4
    ENTRIES_OF_A_SLICE = 32
    # A slice of fewer numbers costs less to fetch at random than the two vectors of an entry.
    LARGE_SLICE = 256


def hash_entries(
    const coordinate[::1] indices, const int32_t[::1] codes, Py_ssize_t size, int32_t[::1] totals
):
    """Fold one mode into each entry's running hash. A code is twice a bucket, plus 1 for a minus sign.

    Two integer additions and 12 bytes an entry.
    """
    cdef Py_ssize_t e
    cdef int32_t code, total, limit = <int32_t>(2 * size)
    with nogil:
        for e in range(indices.shape[0]):
            code = codes[indices[e]]
            total = (totals[e] + (code & ~1)) ^ (code & 1)
            totals[e] = total - limit if total >= limit else total


cdef inline Py_ssize_t bucket_without(int32_t total, int32_t code, Py_ssize_t size) noexcept nogil:
    return wrap(size + (total >> 1) - (code >> 1), size)


def sketch_entries(
    const coordinate[::1] indices, const double[::1] values, const int32_t[::1] totals,
    const int32_t[::1] codes, double[:, :] out,
):
    """Add each entry to the row of its index, at the hash of its other modes. One random update an entry."""
    cdef Py_ssize_t first = 0, e, i, count, size = out.shape[1]
    cdef int32_t code
    cdef double* cells[BATCH]
    cdef double[BATCH] terms
    with nogil:
        while first < indices.shape[0]:
            # A batch of addresses is requested before any is used, so that their cache misses overlap.
            count = min(<Py_ssize_t>BATCH, indices.shape[0] - first)
            for i in range(count):
                e = first + i
                code = codes[indices[e]]
                cells[i] = &out[indices[e], bucket_without(totals[e], code, size)]
                terms[i] = (1 - 2 * ((totals[e] ^ code) & 1)) * values[e]
                prefetch(cells[i])
            for i in range(count):
                cells[i][0] += terms[i]
            first += BATCH


cdef inline void add_outer(
    number* out, const number* left, Py_ssize_t rows, const number* right, Py_ssize_t columns
) noexcept nogil:
    """out += outer(left, right)."""
    cdef Py_ssize_t a, i = 0
    cdef vdouble lanes
    cdef number weight
    if columns == 1:
        left, right, rows, columns = right, left, 1, rows
    if number is double:
        while i + DOUBLE_LANES <= columns:
            lanes = (<const vdouble*>(right + i))[0]
            for a in range(rows):
                (<vdouble*>(out + a * columns + i))[0] += left[a] * lanes
            i += DOUBLE_LANES
        while i + 2 <= columns:
            for a in range(rows):
                add_two(out + a * columns + i, left[a], right + i)
            i += 2
    while i < columns:
        weight = right[i]
        for a in range(rows):
            out[a * columns + i] = out[a * columns + i] + weight * left[a]
        i += 1


cdef inline void add_combination(
    number* out, const number* weights, const number* rows, Py_ssize_t n_rows, Py_ssize_t count
) noexcept nogil:
    """out += weights @ rows."""
    cdef Py_ssize_t a, i = 0
    cdef vdouble vector_sum
    cdef double[2] pair
    cdef number total
    if number is double:
        while i + DOUBLE_LANES <= count:
            vector_sum = (<vdouble*>(out + i))[0]
            for a in range(n_rows):
                vector_sum += weights[a] * (<const vdouble*>(rows + a * count + i))[0]
            (<vdouble*>(out + i))[0] = vector_sum
            i += DOUBLE_LANES
        while i + 2 <= count:
            pair[0], pair[1] = out[i], out[i + 1]
            for a in range(n_rows):
                add_two(pair, weights[a], rows + a * count + i)
            out[i], out[i + 1] = pair[0], pair[1]
            i += 2
    while i < count:
        total = out[i]
        for a in range(n_rows):
            total = total + weights[a] * rows[a * count + i]
        out[i] = total
        i += 1


cdef inline void prefetch_all(const void* start, Py_ssize_t nbytes) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(nbytes // CACHE_LINE + 1):
        prefetch(<const char*>start + line * CACHE_LINE)


cdef inline void add_combinations(
    double** outs, const double** weights, const double* rows, Py_ssize_t n_rows, Py_ssize_t count
) noexcept nogil:
    """`add_combination` for a `GROUP` with the same `rows`, which are at least a vector long."""
    cdef Py_ssize_t a, g, j, first, done = 0
    cdef vdouble[GROUP] sums
    cdef vdouble lanes, edge
    while done < count:
        # The last vector may overlap the one before.
        first = min(done, count - DOUBLE_LANES)
        for g in range(GROUP):
            sums[g] = weights[g][0] * (<const vdouble*>(rows + first))[0]
        for a in range(1, n_rows):
            lanes = (<const vdouble*>(rows + a * count + first))[0]
            for g in range(GROUP):
                sums[g] += weights[g][a] * lanes
        for g in range(GROUP):
            if first == done:
                (<vdouble*>(outs[g] + first))[0] += sums[g]
            else:
                edge = sums[g]
                for j in range(done, count):
                    outs[g][j] += (<double*>&edge)[j - first]
        done += DOUBLE_LANES


cdef inline void add_outers(
    double* out, const double** lefts, Py_ssize_t rows, const double** rights, Py_ssize_t columns
) noexcept nogil:
    """`add_outer` for a `GROUP` with the same `out`, whose rows are at least a vector long."""
    cdef Py_ssize_t a, g, j, first, done = 0
    cdef vdouble[GROUP] lanes
    cdef vdouble total
    cdef double[DOUBLE_LANES] is_new
    while done < columns:
        # The last vector may overlap the one before.
        first = min(done, columns - DOUBLE_LANES)
        for j in range(DOUBLE_LANES):
            is_new[j] = first + j >= done
        for g in range(GROUP):
            lanes[g] = (<vdouble*>is_new)[0] * (<const vdouble*>(rights[g] + first))[0]
        for a in range(rows):
            total = (<vdouble*>(out + a * columns + first))[0]
            for g in range(GROUP):
                total += lefts[g][a] * lanes[g]
            (<vdouble*>(out + a * columns + first))[0] = total
        done += DOUBLE_LANES


cdef inline bint gains_from_order(
    Py_ssize_t count, Py_ssize_t length, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """Whether `count` entries of `length` slices, of so many rows and columns, are best taken by slice."""
    return min(rows, columns) >= DOUBLE_LANES and rows * columns >= LARGE_SLICE and count >= 2 * length


cdef int32_t[::1] in_slice_order(
    const int32_t[::1] indices, Py_ssize_t length, Py_ssize_t start, Py_ssize_t stop
):
    """Return the entries with indices in start..stop, sorted by slice within batches of neighbours."""
    cdef int32_t[::1] order = np.empty(indices.shape[0], np.int32)
    cdef int32_t[::1] places = np.empty(stop - start + 1, np.int32)
    cdef Py_ssize_t e, end, first = 0, found = 0
    with nogil:
        while first < indices.shape[0]:
            end = min(first + ENTRIES_OF_A_SLICE * length, indices.shape[0])
            memset(&places[0], 0, places.shape[0] * sizeof(int32_t))
            places[0] = <int32_t>found
            for e in range(first, end):
                if start <= indices[e] < stop:
                    places[indices[e] - start + 1] += 1
            for e in range(stop - start):
                places[e + 1] += places[e]
            for e in range(first, end):
                if start <= indices[e] < stop:
                    order[places[indices[e] - start]] = <int32_t>e
                    places[indices[e] - start] += 1
            first, found = end, places[stop - start]
    return order[:found]


cdef inline Py_ssize_t take_group(
    const int32_t[::1] order, Py_ssize_t first, const int32_t[::1] indices, const double[:, ::1] table,
    const int32_t[::1] rows, const double** vectors,
) noexcept nogil:
    """Point at the vectors of a `GROUP` of entries if they share a slice, or else of one. Return how many."""
    cdef Py_ssize_t g, later, last = order.shape[0] - 1, taken = GROUP if first + GROUP - 1 <= last else 1
    for g in range(1, taken):
        if indices[order[first + g]] != indices[order[first]]:
            taken = 1
    for g in range(taken):
        vectors[g] = &table[rows[order[first + g]], 0]
        later = order[min(first + g + LOOKAHEAD, last)]
        prefetch_all(&table[rows[later], 0], table.shape[1] * sizeof(double))
    return taken


cdef advance_by_slice(
    const double[:, ::1] vectors, const int32_t[::1] sources, const double[:, :, ::1] slices,
    const int32_t[::1] indices, const int32_t[::1] destinations, double[:, ::1] out,
):
    cdef int32_t[::1] order = in_slice_order(indices, slices.shape[0], 0, slices.shape[0])
    cdef Py_ssize_t i = 0, taken, rows = slices.shape[1], columns = slices.shape[2]
    cdef const double* weights[GROUP]
    cdef double* outs[GROUP]
    with nogil:
        while i < order.shape[0]:
            take_group(order, i, indices, vectors, sources, weights)
            taken = take_group(order, i, indices, out, destinations, <const double**>outs)
            if taken == 1:
                add_combination(outs[0], weights[0], &slices[indices[order[i]], 0, 0], rows, columns)
            else:
                add_combinations(outs, weights, &slices[indices[order[i]], 0, 0], rows, columns)
            i += taken


cdef contract_by_slice(
    const double[:, ::1] left, const int32_t[::1] left_rows, const double[:, ::1] right,
    const int32_t[::1] right_rows, const int32_t[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    double[:, :, ::1] out,
):
    cdef int32_t[::1] order = in_slice_order(indices, out.shape[0], start, stop)
    cdef Py_ssize_t i = 0, taken, rows = left.shape[1], columns = right.shape[1]
    cdef const double* lefts[GROUP]
    cdef const double* rights[GROUP]
    with nogil:
        while i < order.shape[0]:
            take_group(order, i, indices, left, left_rows, lefts)
            taken = take_group(order, i, indices, right, right_rows, rights)
            if taken == 1:
                add_outer(&out[indices[order[i]], 0, 0], lefts[0], rows, rights[0], columns)
            else:
                add_outers(&out[indices[order[i]], 0, 0], lefts, rows, rights, columns)
            i += taken


def advance_entries(
    const number[:, ::1] vectors, const int32_t[::1] sources, const number[:, :, ::1] slices,
    const int32_t[::1] indices, const int32_t[::1] destinations, number[:, ::1] out,
):
    """``out[destinations[e]] += vectors[sources[e]] @ slices[indices[e]]``: one more core in each chain.

    2 r² flops an entry, and one random slice or two random vectors.
    """
    cdef Py_ssize_t e, later, count = indices.shape[0], rows = slices.shape[1], columns = slices.shape[2]
    if number is double:
        if gains_from_order(count, slices.shape[0], rows, columns):
            return advance_by_slice(vectors, sources, slices, indices, destinations, out)
    with nogil:
        for e in range(count):
            later = min(e + LOOKAHEAD, count - 1)
            prefetch_all(&vectors[sources[later], 0], rows * sizeof(number))
            if indices[later] != indices[e]:
                prefetch_all(&slices[indices[later], 0, 0], rows * columns * sizeof(number))
            add_combination(
                &out[destinations[e], 0], &vectors[sources[e], 0], &slices[indices[e], 0, 0], rows, columns
            )


def contract_entries(
    const number[:, ::1] left, const int32_t[::1] left_rows, const number[:, ::1] right,
    const int32_t[::1] right_rows, const int32_t[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    number[:, :, ::1] out,
):
    """``out[indices[e]] += outer(left[left_rows[e]], right[right_rows[e]])``.

    Only indices in start..stop are taken, so that threads share no slice. 2 r² flops an entry.
    """
    cdef Py_ssize_t e, later, count = indices.shape[0], rows = left.shape[1], columns = right.shape[1]
    cdef Py_ssize_t[256] mine
    cdef Py_ssize_t first = 0, found, i
    if number is double:
        if gains_from_order(count, out.shape[0], rows, columns):
            return contract_by_slice(left, left_rows, right, right_rows, indices, start, stop, out)
    with nogil:
        while first < count:
            # Gathering this thread's entries without a branch is cheaper than skipping the others.
            found = 0
            for e in range(first, min(first + 256, count)):
                mine[found] = e
                found += (indices[e] >= start) & (indices[e] < stop)
            for i in range(found):
                e, later = mine[i], mine[min(i + LOOKAHEAD, found - 1)]
                prefetch_all(&left[left_rows[later], 0], rows * sizeof(number))
                prefetch_all(&right[right_rows[later], 0], columns * sizeof(number))
                add_outer(
                    &out[indices[e], 0, 0], &left[left_rows[e], 0], rows, &right[right_rows[e], 0], columns
                )
            first += 256


def append_index(const coordinate[::1] indices, int32_t length, int32_t[::1] cells):
    """``cells = cells * length + indices``: number the cells of one more mode, which runs fastest."""
    cdef Py_ssize_t e
    with nogil:
        for e in range(indices.shape[0]):
            cells[e] = cells[e] * length + <int32_t>indices[e]


def cut_rows(
    const coordinate[::1] indices, const int64_t[::1] edges, const int64_t[::1] starts, int64_t[:, :] cuts
):
    """``cuts[b, i]`` is the first entry of row i with an index of ``edges[b]`` or more, or the row's end.

    Row i runs from ``starts[i]`` to ``starts[i + 1]``. Its indices, and the edges, never decrease.
    """
    cdef Py_ssize_t row, band, e
    with nogil:
        for row in range(cuts.shape[1]):
            e = starts[row]
            for band in range(edges.shape[0]):
                while e < starts[row + 1] and indices[e] < edges[band]:
                    e += 1
                cuts[band, row] = e


cdef inline void visit_row(
    summands* edge, summand* own, Py_ssize_t taken, summand* table, Py_ssize_t width, const number* values,
    const int32_t* columns, Py_ssize_t count, Py_ssize_t last, bint transposed, int vectors,
) noexcept nogil:
    """Add each value times its column's row of `table` to `taken` numbers at `own`, or the other way round.

    They fill so many `vectors`, a constant for every caller, so that they stay in registers. The last may not
    be full, and passes through `edge`. `columns` may be read up to `last`.
    """
    cdef Py_ssize_t e, lanes = sizeof(summands) // sizeof(summand), whole = (vectors - 1) * lanes
    cdef int i
    cdef summands* row
    cdef summands[HELD_VECTORS] held
    cdef summand value
    if (
        (number is double and summand is float and summands is vfloat)
        or (number is double and summand is double and summands is vdouble)
        or (number is not double and summand is complex_double and summands is complex_double)
    ):
        for i in range(vectors - 1):
            held[i] = (<summands*>own)[i]
        for e in range(lanes):
            (<summand*>edge)[e] = own[whole + e] if whole + e < taken else 0
        held[vectors - 1] = edge[0]
        for e in range(count):
            row = <summands*>(table + columns[min(e + ROWS_AHEAD, last)] * width)
            for i in range(vectors):
                prefetch_near(row + i)
            row, value = <summands*>(table + columns[e] * width), <summand>values[e]
            for i in range(vectors):
                if transposed:
                    row[i] = row[i] + value * held[i]
                else:
                    held[i] = held[i] + value * row[i]
        if not transposed:
            for i in range(vectors - 1):
                (<summands*>own)[i] = held[i]
            edge[0] = held[vectors - 1]
            for e in range(lanes):
                if whole + e < taken:
                    own[whole + e] = (<summand*>edge)[e]


cdef inline void visit_rows(
    summands* edge, summand[:, ::1] by_row, summand[:, ::1] by_column, const number[::1] values,
    const int32_t[::1] columns, const int64_t[::1] starts, const int64_t[::1] stops, bint transposed,
) noexcept nogil:
    cdef Py_ssize_t lanes = sizeof(summands) // sizeof(summand), width = by_column.shape[1]
    cdef Py_ssize_t row, later, first, taken, count, last
    cdef summand* own
    cdef summand* table
    cdef const number* terms
    cdef const int32_t* places
    for row in range(by_row.shape[0]):
        first, later = 0, min(row + LOOKAHEAD, by_row.shape[0] - 1)
        count, last = stops[row] - starts[row], columns.shape[0] - 1 - starts[row]
        if later > row and starts[row + 1] != stops[row]:
            # The next rows begin elsewhere, which the processor cannot foresee.
            last, taken = count - 1, min(stops[later] - starts[later], 2 * BATCH)
            prefetch_all(&values[0] + starts[later], taken * sizeof(number))
            prefetch_all(&columns[0] + starts[later], taken * sizeof(int32_t))
        while count and first < by_row.shape[1]:
            own, table = &by_row[row, first], &by_column[0, first]
            terms, places = &values[starts[row]], &columns[starts[row]]
            taken = min(by_row.shape[1] - first, HELD_VECTORS * lanes)
            if taken > 3 * lanes:
                visit_row(edge, own, taken, table, width, terms, places, count, last, transposed, 4)
            elif taken > 2 * lanes:
                visit_row(edge, own, taken, table, width, terms, places, count, last, transposed, 3)
            elif taken > lanes:
                visit_row(edge, own, taken, table, width, terms, places, count, last, transposed, 2)
            else:
                visit_row(edge, own, taken, table, width, terms, places, count, last, transposed, 1)
            first += taken


def multiply_rows(
    summand[:, ::1] by_row, summand[:, ::1] by_column, const number[::1] values, const int32_t[::1] columns,
    const int64_t[::1] starts, const int64_t[::1] stops, bint transposed,
):
    """``by_row += M @ by_column``, or if `transposed`, ``by_column += M.T @ by_row``.

    Row i of M has the entries from ``starts[i]`` to ``stops[i]``. The rows of `by_column` are padded to whole
    cache lines. 2 r flops and one random row of it an entry.
    """
    cdef vfloat[1] floats
    cdef vdouble[1] doubles
    cdef complex_double[1] complexes
    with nogil:
        if number is double and summand is float:
            visit_rows[vfloat, float, double](
                floats, by_row, by_column, values, columns, starts, stops, transposed
            )
        elif number is double and summand is double:
            visit_rows[vdouble, double, double](
                doubles, by_row, by_column, values, columns, starts, stops, transposed
            )
        elif number is not double and summand is complex_double:
            visit_rows[complex_double, complex_double, complex_double](
                complexes, by_row, by_column, values, columns, starts, stops, transposed
            )
