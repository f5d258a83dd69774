# The decoder of the arrays in version 1 of the tiles. Any bytes are safe: a stream that ends gives zeros.

cdef enum:
    SYMBOLS = 18
    LARGEST_CONTEXT = 4 * 60
    # Contexts from here on share four tables, and store the low bits of an index as they are.
    FIRST_SHIFTED = 48
    # A run of 16 positions is coded by one symbol if all its contexts are below this.
    FIRST_BUSY = 24
    # The tables for the even lattice come first, then those for the odd one, for runs and after a run.
    ODD_TABLES = FIRST_SHIFTED + 4
    RUN_TABLES = 2 * ODD_TABLES
    AFTER_RUN = RUN_TABLES + FIRST_BUSY


cdef struct SymbolTable:
    # Symbols until the next refresh, and between the last two.
    int32_t wait, interval
    uint32_t start[SYMBOLS + 1]
    uint32_t count[SYMBOLS]
    # The symbol at the beginning of each 256th of the range.
    uint8_t guess[256]


cdef struct Symbols:
    SymbolTable* tables
    uint64_t x
    const uint32_t* words
    Py_ssize_t words_left
    RawBits raw
    int trellis_state


cdef void refresh_symbols(SymbolTable* table) noexcept nogil:
    cdef uint64_t total = 0
    cdef uint32_t end = 1 << 16
    cdef int s, first
    for s in range(SYMBOLS):
        total += table.count[s]
    table.start[SYMBOLS] = end
    for s in range(SYMBOLS - 1, 0, -1):
        end -= 1 + <uint32_t>(<uint64_t>table.count[s] * ((1 << 16) - SYMBOLS) // total)
        table.start[s] = end
    for s in range(SYMBOLS):
        if total > 1 << 22:
            table.count[s] = (table.count[s] + 1) >> 1
        first = (table.start[s] + 255) >> 8
        memset(table.guess + first, s, ((table.start[s + 1] + 255) >> 8) - first)
    table.wait = table.interval = min(<int32_t>512, table.interval + 4 + (table.interval >> 2))


cdef inline int take_symbol(Symbols* source, int number) noexcept nogil:
    cdef SymbolTable* table = source.tables + number
    cdef uint32_t slot = source.x & 0xFFFF
    cdef int symbol = table.guess[slot >> 8]
    while table.start[symbol + 1] <= slot:
        symbol += 1
    slot -= table.start[symbol]
    source.x = (table.start[symbol + 1] - table.start[symbol]) * (source.x >> 16) + slot
    if source.x >> 32 == 0 and source.words_left:
        source.x = source.x << 32 | source.words[0]
        source.words += 1
        source.words_left -= 1
    table.count[symbol] += 256
    table.wait -= 1
    if table.wait == 0:
        refresh_symbols(table)
    return symbol


cdef inline int64_t take_index(Symbols* source, int table, int shift) noexcept nogil:
    cdef uint64_t index = take_symbol(source, table)
    cdef int length = 0
    if index == SYMBOLS - 1:
        while length < 52 and not take_bits(&source.raw, 1):
            length += 1
        index += (1ULL << length) - 1 + take_bits(&source.raw, length)
    # No encoder wrote an index of more than 52 bits.
    return (index << shift | take_bits(&source.raw, shift)) & ((1ULL << 52) - 1)


cdef inline double half_with_sign(Symbols* source, int64_t point) noexcept nogil:
    return 0.5 * (point * (1 - 2 * <int64_t>take_bits(&source.raw, point != 0)))


cdef void take_pass(const Contexts* c, Symbols* shared, Py_ssize_t first, real* line) noexcept nogil:
    """Read the columns `first`, ``first + passes``, ..."""
    # A copy stays in registers.
    cdef Symbols source = shared[0]
    cdef int32_t contexts[16]
    cdef Py_ssize_t i, start, count, step = c.passes
    cdef int32_t context, largest, odd
    cdef int64_t index
    cdef bint moves
    while first < c.length:
        count, largest, start = min((c.length - first + step - 1) // step, 16), 0, 0
        for i in range(count):
            memcpy(&context, c.sizes + first + i * step, 4)
            # The exponent and two more bits: four contexts to a factor of two, from 2^-10 on.
            contexts[i] = min(max((context >> 21) - 4 * (127 - 10), 0), <int32_t>LARGEST_CONTEXT)
            largest = max(largest, contexts[i])
        moves = c.has_trellis and largest >= FIRST_BUSY
        if largest < FIRST_BUSY:
            start = take_symbol(&source, RUN_TABLES + largest)
            if 0 < start <= count:
                index = 1 + take_index(&source, AFTER_RUN, 0)
                line[first + (start - 1) * step] = <real>half_with_sign(&source, 2 * index)
            else:
                start = count
        for i in range(start, count):
            context, odd = contexts[i], source.trellis_state & moves
            index = take_index(
                &source,
                (context if context < FIRST_SHIFTED else FIRST_SHIFTED + (context & 3)) + ODD_TABLES * odd,
                max(0, (context - FIRST_SHIFTED + 4) >> 2),
            )
            line[first + i * step] = <real>half_with_sign(&source, 2 * index - (odd & (index != 0)))
            if moves:
                source.trellis_state = next_state(source.trellis_state, index & 1)
        first += 16 * step
    shared[0] = source


def decode_version_1(
    LineCoder coder, const uint32_t[:, ::1] priors, uint64_t x, const uint32_t[::1] words, raw,
    real[:, ::1] lines,
):
    """Fill `lines`, in steps. Return whether the words and the raw bits ended exactly where they should."""
    cdef Contexts* c = &coder.contexts
    cdef bytes padded = b"".join([raw, bytes(8)])
    cdef Symbols source = Symbols(NULL, x, NULL, words.shape[0], RawBits(padded, len(raw), 0), 0)
    cdef Py_ssize_t line, number
    source.words = &words[0] if words.shape[0] else NULL
    source.tables = <SymbolTable*>calloc(AFTER_RUN + 1, sizeof(SymbolTable))
    if not source.tables:
        raise MemoryError("there is no memory for the coder's tables")
    with nogil:
        for number in range(AFTER_RUN + 1):
            memcpy(source.tables[number].count, &priors[number, 0], SYMBOLS * sizeof(uint32_t))
            refresh_symbols(source.tables + number)
        for line in range(lines.shape[0]):
            memset(&lines[line, 0], 0, c.length * sizeof(real))
            begin_line(c, line)
            for number in range(c.passes):
                expect_sizes(c, line, number, &lines[line, 0])
                take_pass(c, &source, first_column(c, coder.first + line, number), &lines[line, 0])
            end_line(c, line, &lines[line, 0])
    free(source.tables)
    return is_at_end(&source.raw) and not (source.x or source.words_left)
