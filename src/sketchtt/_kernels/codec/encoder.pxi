# Whole numbers become a stream: words of range ANS in 16 lanes, and raw bits for the few that need them.

# By the lanes from the first number that is not zero to the end of its run.
cdef int32_t[LANES + 1] FLAGS = [0, -8, -7, -6, -5, -4, -3, -2, -1, 8, 7, 6, 5, 4, 3, 2, 1]


cdef struct Output:
    Tables* tables
    # The range of each number. ANS codes them in reverse, so they wait until the end.
    uint32_t* ranges
    Py_ssize_t count, room
    uint8_t* raw
    Py_ssize_t raw_bytes, raw_room
    uint64_t pending, pending_bits
    bint has_failed


cdef inline bint make_room(Output* out) noexcept nogil:
    """Make sure that one more block fits, however large its numbers are."""
    cdef void* grown
    if out.count + 2 * BLOCK > out.room:
        out.room = 2 * out.count + 16 * BLOCK
        grown = realloc(out.ranges, out.room * sizeof(uint32_t))
        out.ranges, out.has_failed = <uint32_t*>grown if grown else out.ranges, out.has_failed or not grown
    if out.raw_bytes + 16 * BLOCK > out.raw_room:
        out.raw_room = 2 * out.raw_bytes + 32 * BLOCK
        grown = realloc(out.raw, out.raw_room)
        out.raw, out.has_failed = <uint8_t*>grown if grown else out.raw, out.has_failed or not grown
    return not out.has_failed


cdef inline void put_bits(Output* out, uint64_t value, int count) noexcept nogil:
    """Append the `count` low bits of `value`, at most 56, the lowest first."""
    cdef uint64_t pending = out.pending | (value & ((1ULL << count) - 1)) << out.pending_bits
    cdef uint64_t bits = out.pending_bits + count
    cdef uint8_t* raw = out.raw + out.raw_bytes
    cdef int i
    for i in range(8):
        raw[i] = <uint8_t>(pending >> (8 * i))
    out.raw_bytes += bits >> 3
    out.pending, out.pending_bits = pending >> (bits & 56), bits & 7


cdef inline uint64_t fold(int64_t number) noexcept nogil:
    return 2 * <uint64_t>llabs(number) + (number < 0)


cdef void put_raw_number(Output* out, int64_t number) noexcept nogil:
    """Elias's delta code of the folded number, in which 0 takes the place of 1."""
    cdef uint64_t folded = fold(number) | (number == 0)
    cdef int length = bit_length(folded), digits = bit_length(length)
    put_bits(out, 1 << (digits - 1), digits)
    put_bits(out, length, digits - 1)
    put_bits(out, folded, length - 1)


cdef void put_run(
    Output* out, const uint32_t* contexts, const int32_t* small, const real* numbers
) noexcept nogil:
    """Find the ranges of one run. `small` has its numbers as integers, with the large ones clipped."""
    cdef uint32_t tokens[LANES]
    cdef uint32_t* ranges = out.ranges + out.count
    cdef const uint32_t* all_ranges = <const uint32_t*>out.tables.ranges
    cdef vuint number, sign, folded, token, found, flags
    cdef Py_ssize_t part, i
    cdef int table, count
    memset(&flags, 0, sizeof(flags))
    for part in range(LANES // INTEGER_LANES):
        number = (<const vuint*>small)[part]
        sign = negative(number)
        folded = (((number ^ sign) - sign) << 1) - sign
        # From 4 on, a token is the exponent and two more bits of a float.
        token = (float_bits(folded) >> 21) - 4 * 128
        token ^= (token ^ folded) & negative(folded - 4)
        found = gather(all_ranges, ((<const vuint*>contexts)[part] & 255) * TOKENS + token)
        (<vuint*>ranges)[part] = found | (folded & ((1 << (found >> COUNT_PLACE & 7)) - 1)) << VALUE_PLACE
        (<vuint*>tokens)[part] = token
        flags |= found
    if any_lane(flags >> 31):
        for i in range(LANES):
            if ranges[i] >> 31:
                table, tokens[i] = table_of(contexts[i]), token_of(fold(<int64_t>numbers[i]), contexts[i])
                ranges[i] = out.tables.ranges[table][tokens[i]]
                if tokens[i] == ESCAPE or ranges[i] >> RANGE_FLAGS_PLACE == 3:
                    ranges[i] = out.tables.ranges[table][ESCAPE]
                    put_raw_number(out, <int64_t>numbers[i])
                else:
                    count = low_bits_of(tokens[i]) + (contexts[i] >> SHIFT_PLACE)
                    put_bits(out, fold(<int64_t>numbers[i]), count)
    out.count += LANES
    learn(out.tables, contexts, tokens)


cdef inline int32_t flag_of(const int32_t* small) noexcept nogil:
    """Return the flag that `wake` takes, or 0 if a run is all zeros. A branch here could not be foreseen."""
    cdef uint32_t from_end[LANES]
    cdef vuint number
    cdef Py_ssize_t part
    for part in range(LANES // INTEGER_LANES):
        number = (<const vuint*>small)[part]
        (<vuint*>from_end)[part] = negative(number | 0 - number) & (LANES - (<const vuint*>COUNTING)[part])
    return FLAGS[highest_in_run(from_end)]


cdef void put_block(Output* out, const uint32_t* given, const real* numbers, Py_ssize_t count) noexcept nogil:
    cdef uint32_t contexts[BLOCK]
    cdef int32_t small[BLOCK]
    cdef uint32_t flag_contexts[LANES]
    cdef uint32_t highest[LANES]
    cdef int32_t flags[LANES]
    cdef real wide_flags[LANES]
    cdef Py_ssize_t i, run, runs = (count + LANES - 1) // LANES
    cdef bint has_flags = begin_block(out.tables, given, count, contexts, flag_contexts, highest)
    for i in range(runs * LANES):
        small[i] = <int32_t>within(numbers[i], <real>-16383, <real>16383) & -<int32_t>(contexts[i] != IDLE)
    if has_flags:
        memset(flags, 0, sizeof(flags))
        for run in range(runs):
            flags[run] = flag_of(small + run * LANES) * (flag_contexts[run] != IDLE)
        for run in range(LANES):
            wide_flags[run] = flags[run]
        put_run(out, flag_contexts, flags, wide_flags)
    for run in range(runs):
        if flag_contexts[run]:
            if not flags[run]:
                continue
            wake(contexts + run * LANES, flags[run])
        if highest[run]:
            put_run(out, contexts + run * LANES, small + run * LANES, numbers + run * LANES)


cdef void put_numbers(
    Output* out, const uint32_t* contexts, const real* numbers, Py_ssize_t count
) noexcept nogil:
    """Append whole `numbers` below 2^53. Both arrays must be readable to the end of the last run."""
    cdef Py_ssize_t start = 0
    while start < count and make_room(out):
        put_block(out, contexts + start, numbers + start, min(count - start, <Py_ssize_t>BLOCK))
        start += BLOCK


cdef uint16_t* code_ranges(Output* out, uint32_t* lanes) noexcept nogil:
    """Replace the last ranges by words, in the order in which they are read, and return the first."""
    cdef uint16_t* words = <uint16_t*>(out.ranges + out.count)
    cdef vuint states[LANES]
    cdef vuint found, width, bits, is_full, whole
    cdef Py_ssize_t run, part
    memcpy(states, lanes, LANES * sizeof(uint32_t))
    for run in range(out.count // LANES - 1, -1, -1):
        for part in range(LANES // INTEGER_LANES - 1, -1, -1):
            found = (<const vuint*>(out.ranges + run * LANES))[part]
            width = (found >> WIDTH_PLACE & (SLOTS - 1)) + 1
            bits = found >> COUNT_PLACE & 7
            is_full = negative(width - 1 - (states[part] >> (32 - PRECISION - bits)))
            words -= spill(states + part, is_full, words)
            whole = quotient(states[part], width)
            states[part] += (found & (SLOTS - 1)) - whole * width
            states[part] += (whole << bits | (found >> VALUE_PLACE & 63)) << PRECISION
    memcpy(lanes, states, LANES * sizeof(uint32_t))
    return words


cdef class StreamWriter:
    """Takes numbers from the other kernels."""

    cdef Output out
    cdef Tables tables

    def __cinit__(self):
        self.out.tables = &self.tables
        make_tables(&self.tables, LEVEL_TABLES - 1)

    def __dealloc__(self):
        free(self.out.ranges)
        free(self.out.raw)

    def finish(self):
        """Return the states of the lanes and the words, in this machine's byte order, and the raw bits."""
        cdef Output* out = &self.out
        cdef uint32_t lanes[LANES]
        cdef char* words
        cdef Py_ssize_t lane
        if not make_room(out):
            raise MemoryError("there is no memory for the coded stream")
        for lane in range(LANES):
            lanes[lane] = FIRST_STATE
        with nogil:
            words = <char*>code_ranges(out, lanes)
        return (
            (<char*>lanes)[:sizeof(lanes)],
            words[:<char*>(out.ranges + out.count) - words],
            (<char*>out.raw)[:out.raw_bytes + (out.pending_bits > 0)],
        )
