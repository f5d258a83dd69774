# The two streams of encoder.pxi become lines again. Any bytes are safe: a stream that ends gives zeros.


cdef struct Input:
    uint64_t state
    const uint32_t* words
    Py_ssize_t words_left
    const uint8_t* raw
    Py_ssize_t raw_bytes
    uint64_t raw_position


cdef inline uint64_t peek_bits(const Input* source) noexcept nogil:
    """Return at least the next 57 bits."""
    cdef Py_ssize_t i, place = source.raw_position >> 3
    cdef const uint8_t* p
    cdef uint64_t bits = 0
    if place + 8 <= source.raw_bytes:
        p = source.raw + place
        bits = (
            <uint64_t>p[0] | <uint64_t>p[1] << 8 | <uint64_t>p[2] << 16 | <uint64_t>p[3] << 24
            | <uint64_t>p[4] << 32 | <uint64_t>p[5] << 40 | <uint64_t>p[6] << 48 | <uint64_t>p[7] << 56
        )
    else:
        for i in range(source.raw_bytes - place):
            bits |= <uint64_t>source.raw[place + i] << (8 * i)
    return bits >> (source.raw_position & 7)


cdef inline uint64_t take_bits(Input* source, int count) noexcept nogil:
    cdef uint64_t bits = peek_bits(source) & ((1ULL << count) - 1)
    source.raw_position += count
    return bits


cdef inline int take_symbol(Input* source, Table* table) noexcept nogil:
    cdef uint32_t slot = source.state & 0xFFFF
    cdef int symbol = table.guess[slot >> 8]
    while table.start[symbol + 1] <= slot:
        symbol += 1
    slot -= table.start[symbol]
    source.state = (table.start[symbol + 1] - table.start[symbol]) * (source.state >> PRECISION) + slot
    if source.state >> 32 == 0 and source.words_left:
        source.state = source.state << 32 | source.words[0]
        source.words += 1
        source.words_left -= 1
    count_symbol(table, symbol, False)
    return symbol


cdef inline int64_t take_index(Input* source, Table* table, int shift) noexcept nogil:
    cdef uint64_t index = take_symbol(source, table)
    cdef int length = 0
    if index == ESCAPE:
        while length < 52 and not take_bits(source, 1):
            length += 1
        index += (1ULL << length) - 1 + take_bits(source, length)
    # No encoder writes an index of more than 52 bits.
    return (index << shift | take_bits(source, shift)) & ((1ULL << 52) - 1)


cdef inline double with_sign(Input* source, int64_t point) noexcept nogil:
    return point * (1 - 2 * <int64_t>take_bits(source, point != 0))


cdef int take_pass(Contexts* c, Input* shared, double* points, Py_ssize_t count, int state) noexcept nogil:
    """Read the points of one pass, and return the state after them."""
    # A copy stays in registers.
    cdef Input source = shared[0]
    cdef Py_ssize_t run, i, start, stop, step = c.passes
    cdef int context, moves, now
    cdef int64_t index, any_index = 0
    cdef Table* tables = c.tables
    cdef const uint8_t* contexts = c.of_pass
    for run in range((count + RUN - 1) // RUN):
        start, stop = run * RUN, min(count, run * RUN + RUN)
        context = largest_context(contexts + start, stop - start)
        moves = c.has_trellis and context >= QUIET
        if context < QUIET:
            i = start - 1 + take_symbol(&source, tables + RUN_TABLES + context)
            if not start <= i < stop:
                continue
            any_index = 1 + take_index(&source, tables + AFTER_RUN, 0)
            points[i * step] = with_sign(&source, 2 * any_index)
            start = i + 1
        for i in range(start, stop):
            now, context = state & -moves, contexts[i]
            index = take_index(&source, tables + table_of(context, now), shift_of(context))
            points[i * step] = with_sign(&source, point_of(index, now))
            any_index |= index
            state = next_state(state, index) if moves else state
    c.is_empty[c.slot] &= any_index == 0
    shared[0] = source
    return state


cdef class Decoder(LineCoder):
    """Decodes the lines of an array from number `first` on."""

    cdef Py_ssize_t first

    def __init__(self, model, Py_ssize_t first, Py_ssize_t lines, priors):
        self.prepare(model, first, lines, priors, False)
        self.first = first

    def decode(self, uint64_t x, const uint32_t[::1] words, const uint8_t[::1] raw, real[:, ::1] lines):
        """Fill `lines`, in steps. Return whether both streams ended exactly where they should."""
        cdef Contexts* c = &self.contexts
        cdef Input source = Input(x, NULL, words.shape[0], NULL, raw.shape[0], 0)
        cdef Py_ssize_t line, number, i, first, count, n = c.length
        cdef double* points = c.points
        cdef int state = 0
        source.words = &words[0] if words.shape[0] else NULL
        source.raw = &raw[0] if raw.shape[0] else NULL
        with nogil:
            for line in range(lines.shape[0]):
                begin_line(c, line)
                for number in range(c.passes):
                    first = min(n, number + (self.first + line + 1) * c.is_triangular)
                    count = begin_pass(c, line, number, first)
                    state = take_pass(c, &source, points + first, count, state)
                end_line(c, line)
                for i in range(n):
                    lines[line, i] = <real>(0.5 * points[i])
        is_raw_spent = <Py_ssize_t>(source.raw_position + 7) // 8 == source.raw_bytes
        return is_raw_spent and not (source.state or source.words_left)
