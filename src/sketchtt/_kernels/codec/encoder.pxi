# Lines of real numbers become two streams: symbols, coded by range ANS, and bits that are stored as they are.


cdef struct Output:
    # The start and the width of each symbol's range. ANS codes them in reverse, so they wait until the end.
    uint32_t* ranges
    Py_ssize_t symbols, room
    uint8_t* raw
    Py_ssize_t raw_bytes, raw_room
    uint64_t pending
    int pending_bits


cdef bint make_room(Output* out, Py_ssize_t count) noexcept nogil:
    """Make sure that `count` more integers fit, however large they are."""
    cdef void* grown
    if out.symbols + 2 * count + 8 > out.room:
        out.room = 2 * (out.symbols + 2 * count + 8)
        grown = realloc(out.ranges, out.room * sizeof(uint32_t))
        if not grown:
            return False
        out.ranges = <uint32_t*>grown
    if out.raw_bytes + 16 * count + 16 > out.raw_room:
        out.raw_room = 2 * (out.raw_bytes + 16 * count + 16)
        grown = realloc(out.raw, out.raw_room)
        if not grown:
            return False
        out.raw = <uint8_t*>grown
    return True


cdef inline void put_bits(Output* out, uint64_t value, int count) noexcept nogil:
    """Append the `count` low bits of `value`, at most 56, the lowest first."""
    cdef uint64_t pending = out.pending | (value & ((1ULL << count) - 1)) << out.pending_bits
    cdef uint8_t* raw = out.raw + out.raw_bytes
    cdef int i, bits = out.pending_bits + count
    for i in range(8):
        raw[i] = <uint8_t>(pending >> (8 * i))
    out.raw_bytes += bits >> 3
    out.pending, out.pending_bits = pending >> (bits & 56), bits & 7


cdef inline void put_symbol(Output* out, Table* table, int symbol) noexcept nogil:
    out.ranges[out.symbols] = table.start[symbol] << 16 | (table.start[symbol + 1] - table.start[symbol])
    out.symbols += 1
    count_symbol(table, symbol, True)


cdef inline void put_index(Output* out, Table* table, int64_t index, int shift) noexcept nogil:
    cdef int64_t high = index >> shift
    cdef int length = 0
    put_symbol(out, table, <int>high if high < ESCAPE else ESCAPE)
    if high >= ESCAPE:
        # Elias's gamma code.
        high -= ESCAPE - 1
        while high >> (length + 1):
            length += 1
        put_bits(out, 1ULL << length, length + 1)
        put_bits(out, high, length)
    if shift:
        put_bits(out, index, shift)


cdef int put_pass(
    Contexts* c, Output* out, const int64_t* indices, const double* values, double* points,
    Py_ssize_t count, int state,
) noexcept nogil:
    """Write the indices of one pass, note their `points`, and return the state after them."""
    cdef Py_ssize_t run, i, start, stop, step = c.passes
    cdef int context, moves, now
    for run in range((count + RUN - 1) // RUN):
        start, stop = run * RUN, min(count, run * RUN + RUN)
        context = largest_context(c.of_pass + start, stop - start)
        moves = c.has_trellis and context >= QUIET
        if context < QUIET:
            i = start
            while i < stop and not indices[i]:
                i += 1
            put_symbol(out, c.tables + RUN_TABLES + context, i - start + 1 if i < stop else 0)
            if i < stop:
                put_index(out, c.tables + AFTER_RUN, indices[i] - 1, 0)
                put_bits(out, values[i * step] < 0, 1)
                points[i * step] = copysign(2 * indices[i], values[i * step])
            start = i + 1
        for i in range(start, stop):
            now, context = state & -moves, c.of_pass[i]
            put_index(out, c.tables + table_of(context, now), indices[i], shift_of(context))
            put_bits(out, values[i * step] < 0, indices[i] != 0)
            points[i * step] = copysign(point_of(indices[i], now), values[i * step])
            state = next_state(state, indices[i]) if moves else state
    return state


cdef Py_ssize_t code_symbols(Output* out, uint64_t* state) noexcept nogil:
    """Replace the last ranges by words, in the order in which they are read. Return the first one's place."""
    cdef Py_ssize_t i, first = out.symbols
    cdef uint64_t x = 0, start, width
    for i in range(out.symbols - 1, -1, -1):
        start, width = out.ranges[i] >> 16, out.ranges[i] & 0xFFFF
        if x >> (64 - PRECISION) >= width:
            first -= 1
            out.ranges[first] = <uint32_t>x
            x >>= 32
        x = (x // width << PRECISION) + x % width + start
    state[0] = x
    return first


cdef class Encoder(LineCoder):
    """Rounds and codes the lines of an array from number `first` on."""

    cdef Output out
    cdef Search search
    cdef double* values
    cdef Py_ssize_t first

    def __init__(self, model, Py_ssize_t first, Py_ssize_t lines, priors, float rate_weight):
        self.prepare(model, first, lines, priors, True)
        cdef Py_ssize_t n = self.contexts.length
        self.first, self.search.rate_weight = first, rate_weight
        self.search.choices = <Choice*>malloc(n * sizeof(Choice))
        self.search.places = <Py_ssize_t*>malloc(n * sizeof(Py_ssize_t))
        self.search.indices = <int64_t*>malloc(n * sizeof(int64_t))
        self.values = <double*>malloc(n * sizeof(double))
        if not (self.search.choices and self.search.places and self.search.indices and self.values):
            raise MemoryError("there is no memory for the encoder")

    def __dealloc__(self):
        free(self.search.choices)
        free(self.search.places)
        free(self.search.indices)
        free(self.values)
        free(self.out.ranges)
        free(self.out.raw)

    def encode(self, const real[:, ::1] lines, double step, real[:, ::1] rounded):
        """Write the multiples of `step` that stand for `lines`, which are below ``2 ** 51 * step``.

        Return the state of ANS, its words, and the raw bits.
        """
        cdef Contexts* c = &self.contexts
        cdef Py_ssize_t line, number, i, first, count, n = c.length
        cdef double* values = self.values
        cdef double* points = c.points
        cdef double inverse = 2 / step
        cdef int state = 0
        cdef int64_t any_index
        cdef uint64_t x = 0
        cdef bint has_room = True
        with nogil:
            for line in range(lines.shape[0]):
                has_room = make_room(&self.out, n)
                if not has_room:
                    break
                for i in range(n):
                    values[i] = lines[line, i] * inverse
                begin_line(c, line)
                for number in range(c.passes):
                    first = min(n, number + (self.first + line + 1) * c.is_triangular)
                    count = begin_pass(c, line, number, first)
                    choose_indices(c, &self.search, values + first, count, state)
                    state = put_pass(
                        c, &self.out, self.search.indices, values + first, points + first, count, state
                    )
                    any_index = 0
                    for i in range(count):
                        any_index |= self.search.indices[i]
                    c.is_empty[c.slot] &= any_index == 0
                end_line(c, line)
                for i in range(n):
                    rounded[line, i] = <real>(0.5 * points[i])
            first = code_symbols(&self.out, &x)
        if not has_room:
            raise MemoryError("there is no memory for the coded stream")
        words = (<char*>self.out.ranges)[4 * first:4 * self.out.symbols]
        return x, words, (<char*>self.out.raw)[:self.out.raw_bytes + (self.out.pending_bits > 0)]
