# The adaptive probabilities of symbols, which the encoder and the decoder keep in step.

cdef enum:
    SYMBOLS = 18
    ESCAPE = SYMBOLS - 1
    PRECISION = 16
    # Contexts from here on share four tables, and store the low bits of an index as they are.
    FIRST_SHIFTED = 48
    # A run of this many positions is coded by one symbol if all its contexts are below QUIET.
    RUN = 16
    QUIET = 24
    # The tables for the even lattice come first, then those for the odd one, for runs and after a run.
    ODD_TABLES = FIRST_SHIFTED + 4
    RUN_TABLES = 2 * ODD_TABLES
    AFTER_RUN = RUN_TABLES + QUIET
    TABLES = AFTER_RUN + 1
    COUNT_STEP = 256
    LONGEST_INTERVAL = 512
    LARGEST_TOTAL = 1 << 22


cdef struct Table:
    # Symbols until the next refresh, and between the last two.
    int32_t wait, interval
    uint32_t start[SYMBOLS + 1]
    uint32_t count[SYMBOLS]
    # For the encoder, the cost of each symbol with its sign.
    float bits[SYMBOLS]
    # For the decoder, the symbol at the beginning of each 256th of the range.
    uint8_t guess[256]


cdef void refresh(Table* table, bint is_encoding) noexcept nogil:
    cdef uint64_t total = 0
    cdef uint32_t end = 1 << PRECISION
    cdef int s, first
    for s in range(SYMBOLS):
        total += table.count[s]
    table.start[SYMBOLS] = end
    for s in range(SYMBOLS - 1, 0, -1):
        end -= 1 + <uint32_t>(<uint64_t>table.count[s] * ((1 << PRECISION) - SYMBOLS) // total)
        table.start[s] = end
    for s in range(SYMBOLS):
        if total > LARGEST_TOTAL:
            table.count[s] = (table.count[s] + 1) >> 1
        if is_encoding:
            table.bits[s] = PRECISION + (s > 0) - log2f(table.start[s + 1] - table.start[s])
        else:
            first = (table.start[s] + 255) >> 8
            memset(table.guess + first, s, ((table.start[s + 1] + 255) >> 8) - first)
    table.interval = min(<int32_t>LONGEST_INTERVAL, table.interval + 4 + (table.interval >> 2))
    table.wait = table.interval


cdef inline void count_symbol(Table* table, int symbol, bint is_encoding) noexcept nogil:
    table.count[symbol] += COUNT_STEP
    table.wait -= 1
    if table.wait == 0:
        refresh(table, is_encoding)


cdef void start_tables(Table* tables, const uint32_t[:, ::1] priors, bint is_encoding) noexcept nogil:
    """`tables` must be zeroed."""
    cdef Py_ssize_t t
    for t in range(TABLES):
        memcpy(tables[t].count, &priors[t, 0], sizeof(tables[t].count))
        refresh(tables + t, is_encoding)


cdef inline int shift_of(int context) noexcept nogil:
    return max(0, (context - FIRST_SHIFTED + 4) >> 2)


cdef inline int table_of(int context, int state) noexcept nogil:
    return (context if context < FIRST_SHIFTED else FIRST_SHIFTED + (context & 3)) + ODD_TABLES * (state & 1)


cdef inline int next_state(int state, int64_t index) noexcept nogil:
    """Ungerboeck's trellis of eight states. An odd state takes its point from the odd lattice."""
    return (state >> 1) ^ (5 * (state & 1)) ^ (2 * <int>(index & 1))


cdef inline int64_t point_of(int64_t index, int state) noexcept nogil:
    """The even lattice is 0, 2, 4, ... and the odd one 0, 1, 3, ..."""
    return 2 * index - ((state & 1) & (index != 0))
