# The stream of encoder.pxi becomes numbers again. Any bytes are safe: a stream that ends gives zeros.


cdef struct RawBits:
    # The bytes are followed by eight zeros.
    const uint8_t* bytes
    uint64_t size, position


cdef struct Input:
    Tables* tables
    uint32_t lanes[LANES]
    # The words are followed by a zero for each lane.
    const uint16_t* words
    uint64_t word_count, word_position
    RawBits raw


cdef inline uint64_t take_bits(RawBits* raw, int count) noexcept nogil:
    """Return the next `count` bits, at most 56."""
    cdef const uint8_t* p = raw.bytes + min(raw.position >> 3, raw.size)
    cdef uint64_t bits = (
        <uint64_t>p[0] | <uint64_t>p[1] << 8 | <uint64_t>p[2] << 16 | <uint64_t>p[3] << 24
        | <uint64_t>p[4] << 32 | <uint64_t>p[5] << 40 | <uint64_t>p[6] << 48 | <uint64_t>p[7] << 56
    )
    bits = bits >> (raw.position & 7) & ((1ULL << count) - 1)
    raw.position += count
    return bits


cdef inline bint is_at_end(const RawBits* raw) noexcept nogil:
    return (raw.position + 7) // 8 == raw.size


cdef inline int64_t unfold(uint64_t folded) noexcept nogil:
    return -<int64_t>(folded >> 1) if folded & 1 else <int64_t>(folded >> 1)


cdef uint64_t take_raw_folded(RawBits* raw) noexcept nogil:
    """Undo `put_raw_number`, but for the fold."""
    cdef int digits = 0, length
    while not take_bits(raw, 1) and digits < 5:
        digits += 1
    length = min(1 << digits | <int>take_bits(raw, digits), 54) - 1
    return 1ULL << length | take_bits(raw, length) if length else 0


cdef void take_run(Input* source, const uint32_t* contexts, real* numbers) noexcept nogil:
    cdef uint32_t found[LANES]
    cdef uint32_t tokens[LANES]
    cdef int32_t small[LANES]
    cdef const uint16_t* first = source.words + min(source.word_position, source.word_count)
    cdef const uint16_t* words = first
    cdef vuint state, table, range_, bits, token, folded, flags
    cdef uint64_t long_folded
    cdef Py_ssize_t part, i
    cdef int count
    memset(&flags, 0, sizeof(flags))
    for part in range(LANES // INTEGER_LANES):
        state = (<vuint*>source.lanes)[part]
        table = ((<const vuint*>contexts)[part] & 255) * TABLE_PITCH
        range_ = gather(source.tables.slots, table + (state & (SLOTS - 1)))
        bits = range_ >> COUNT_PLACE & 7
        token = range_ >> VALUE_PLACE & (TOKENS - 1)
        state >>= PRECISION
        folded = (token - 4 * bits) << bits | (state & ((1 << bits) - 1))
        state = ((range_ >> WIDTH_PLACE & (SLOTS - 1)) + 1) * (state >> bits) + (range_ & (SLOTS - 1))
        words += refill(&state, words)
        (<vuint*>source.lanes)[part], (<vuint*>found)[part], (<vuint*>tokens)[part] = state, range_, token
        (<vuint*>small)[part] = ((folded >> 1) ^ (0 - (folded & 1))) + (folded & 1)
        flags |= range_
    source.word_position += words - first
    for i in range(LANES):
        numbers[i] = <real>small[i]
    if any_lane(flags >> 31):
        for i in range(LANES):
            if found[i] >> 31:
                if tokens[i] == ESCAPE:
                    long_folded = take_raw_folded(&source.raw)
                    tokens[i] = token_of(long_folded, contexts[i])
                else:
                    count = low_bits_of(tokens[i]) + (contexts[i] >> SHIFT_PLACE)
                    long_folded = <uint64_t>(tokens[i] - 4 * low_bits_of(tokens[i])) << count
                    long_folded |= take_bits(&source.raw, count)
                numbers[i] = <real>unfold(long_folded)
    learn(source.tables, contexts, tokens)


cdef void take_block(Input* source, const uint32_t* given, real* numbers, Py_ssize_t count) noexcept nogil:
    cdef uint32_t contexts[BLOCK]
    cdef uint32_t flag_contexts[LANES]
    cdef uint32_t highest[LANES]
    cdef real flags[LANES]
    cdef Py_ssize_t run
    if begin_block(source.tables, given, count, contexts, flag_contexts, highest):
        take_run(source, flag_contexts, flags)
    for run in range((count + LANES - 1) // LANES):
        if flag_contexts[run] and flags[run]:
            wake(contexts + run * LANES, <int32_t>within(flags[run], <real>-8, <real>8))
        elif flag_contexts[run] or not highest[run]:
            memset(numbers + run * LANES, 0, LANES * sizeof(real))
            continue
        take_run(source, contexts + run * LANES, numbers + run * LANES)


cdef void take_numbers(
    Input* source, const uint32_t* contexts, real* numbers, Py_ssize_t count
) noexcept nogil:
    """Fill `numbers`, and the rest of their last run with zeros."""
    cdef Py_ssize_t start = 0
    while start < count:
        take_block(source, contexts + start, numbers + start, min(count - start, <Py_ssize_t>BLOCK))
        start += BLOCK


cdef class StreamReader:
    """Gives the other kernels the numbers in what `StreamWriter.finish` returned."""

    cdef Input source
    cdef Tables tables
    cdef bytes held

    def __cinit__(self, const uint32_t[::1] lanes, words, raw):
        cdef Input* source = &self.source
        self.held = b"".join([words, bytes(2 * LANES), raw, bytes(8)])
        memcpy(source.lanes, &lanes[0], sizeof(source.lanes))
        source.words, source.word_count = <const uint16_t*><const char*>self.held, len(words)
        source.raw = RawBits(<const uint8_t*>(source.words + source.word_count + LANES), len(raw), 0)
        source.tables = &self.tables
        self.tables.slots = <uint32_t*>malloc(TABLES * TABLE_PITCH * sizeof(uint32_t))
        if not self.tables.slots:
            raise MemoryError("there is no memory for the coder's tables")
        make_tables(&self.tables, LEVEL_TABLES - 1)

    def __dealloc__(self):
        free(self.tables.slots)

    def is_spent(self):
        """Say whether the lanes, the words and the raw bits all end exactly here."""
        cdef Input* source = &self.source
        cdef Py_ssize_t lane
        for lane in range(LANES):
            if source.lanes[lane] != FIRST_STATE:
                return False
        return source.word_position == source.word_count and is_at_end(&source.raw)
