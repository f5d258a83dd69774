# The adaptive probabilities of tokens, which the encoder and the decoder keep in step.
#
# A whole number is folded to twice its magnitude plus its sign. Its token gives the length of that and its
# three leading bits, and its low bits are stored as they are.

cdef enum:
    # Numbers are coded in runs, one in each lane of the coder, and the runs in blocks.
    LANES = 16
    BLOCK = LANES * LANES
    TOKENS = 64
    # No number folds to 1, so that token announces a number whose own token is too rare to have a range.
    ESCAPE = 1
    # Earlier tokens have at most six low bits, which travel in their lane. The others' are raw bits.
    FIRST_LONG = 32
    PRECISION = 10
    SLOTS = 1 << PRECISION
    TABLE_PITCH = SLOTS + LANES
    # A context has a level, two to a factor of two in the expected magnitude, and a variant.
    LEVELS = 38
    VARIANTS = 5
    LOWEST_EXPONENT = -8
    # The last two levels serve all higher ones, by a shift that is kept in the top of the context.
    SHIFT_PLACE = 8
    LONGEST_SHIFT = 40
    # If all the levels of a run are below this, a flag says where its first number that is not zero lies.
    QUIET = 8
    # The tables: for no number, for that first number, for the flags, and for each level and variant.
    IDLE = 0
    NOT_ZERO = 1
    FLAG_TABLES = 2
    LEVEL_TABLES = FLAG_TABLES + QUIET
    SHIFTED_TABLES = LEVEL_TABLES + (LEVELS - 2) * VARIANTS
    TABLES = LEVEL_TABLES + LEVELS * VARIANTS
    FIRST_STATE = 1 << 16

cdef enum:
    COUNT_STEP = 256
    LONGEST_INTERVAL = 512
    LARGEST_TOTAL = 1 << 18
    FORGETFUL_INTERVAL = 32
    FORGETFUL_TOTAL = 1 << 14
    # Counting takes as long as coding. Each number earns one credit, and counting a run costs this many.
    LEARNING_COST = 48
    MOST_CREDIT = 1 << 18

# A range is packed in 32 bits. From the lowest, they hold its start or an offset in it, its width less 1,
# the number of low bits in the lane, and then those bits or the token.
cdef enum:
    WIDTH_PLACE = 10
    COUNT_PLACE = 20
    VALUE_PLACE = 23
    # The top bit is set if the number needs raw bits, and the one below if its token has no range.
    RANGE_FLAGS_PLACE = 30

cdef uint32_t[LANES] COUNTING = range(LANES)


cdef struct Tables:
    uint32_t ranges[TABLES][TOKENS]
    uint32_t counts[TABLES][TOKENS]
    # Tokens until the next refresh, and between the last two.
    int32_t waits[TABLES]
    int32_t intervals[TABLES]
    # For the decoder, the range that holds each slot of each table.
    uint32_t* slots
    # Tables are made when they are first needed.
    int made
    Py_ssize_t credit
    uint32_t dice


cdef inline int32_t context_for(float size, int32_t variant) noexcept nogil:
    """Return the context of a number whose magnitude is expected to be `size`."""
    cdef int32_t level, shift
    memcpy(&level, &size, 4)
    level = (level >> 22) - 2 * (127 + LOWEST_EXPONENT)
    level = min(max(level, <int32_t>0), <int32_t>(LEVELS - 1 + 2 * LONGEST_SHIFT))
    shift = max(level - (LEVELS - 2), <int32_t>0) >> 1
    return LEVEL_TABLES + (level - 2 * shift) * VARIANTS + variant + (shift << SHIFT_PLACE)


cdef inline int table_of(uint32_t context) noexcept nogil:
    return context & ((1 << SHIFT_PLACE) - 1)


cdef inline int low_bits_of(int token) noexcept nogil:
    return max((token >> 2) - 1, 0)


cdef inline int token_of(uint64_t folded, uint32_t context) noexcept nogil:
    """A number that is too long for any token counts as ESCAPE."""
    folded >>= context >> SHIFT_PLACE
    cdef int bits = bit_length(folded | 4) - 3, token = 4 * bits + <int>(folded >> bits)
    return token if token < TOKENS else ESCAPE


cdef inline uint32_t highest_in_run(const uint32_t* contexts) noexcept nogil:
    cdef uint32_t highest = 0
    cdef Py_ssize_t part
    for part in range(LANES // INTEGER_LANES):
        highest = max(highest, highest_lane((<const vuint*>contexts)[part]))
    return highest


cdef void guess_counts(uint32_t* counts, int table) noexcept nogil:
    """Begin with a bell that has heavy tails. Rare tokens need many observations to outweigh it."""
    cdef int token, bits
    cdef int level = (table - LEVEL_TABLES) // VARIANTS if table >= LEVEL_TABLES else table - FLAG_TABLES
    cdef double mean = ldexp(1.25 + 0.5 * (level & 1), (level >> 1) + LOWEST_EXPONENT)
    cdef double spread = sqrt(sqrt(0.5 * mean)) + mean * (1 + 7 * mean)
    cdef double weight = COUNT_STEP * (12 + 3 / mean) / (1 + mean), size, bell
    for token in range(TOKENS):
        bits = low_bits_of(token)
        if table >= LEVEL_TABLES:
            size = (token - 4 * bits + 0.5) * (1 << (bits - 1)) - 0.5 if bits else token >> 1
            bell = spread / (spread + size * size)
            bell = (bell * bell) * (bell * bell) * (1 << bits) * weight
        elif table >= FLAG_TABLES:
            bell = (1 if token == 0 else mean / 4 * (1 << bits) * (token <= 12)) * weight / 8
        else:
            bell = (token > 0) * (8 * COUNT_STEP >> (token >> 1))
        counts[token] = <uint32_t>bell * (token != ESCAPE)


cdef inline void fill_slots(uint32_t* slots, uint32_t first, uint32_t count) noexcept nogil:
    """Count up from `first`, in whole vectors."""
    cdef uint32_t i
    cdef vuint values = (<const vuint*>COUNTING)[0] + first
    for i in range((count + INTEGER_LANES - 1) // INTEGER_LANES):
        (<vuint*>slots)[i] = values
        values += INTEGER_LANES


cdef void refresh(Tables* t, int table) noexcept nogil:
    """Give each token a range by its count. The rarest get none, and leave their counts to ESCAPE."""
    cdef uint32_t* counts = t.counts[table]
    cdef uint32_t* ranges = t.ranges[table]
    cdef uint32_t shares[TOKENS]
    cdef uint32_t total = 0, escaped = 0, shared = 0, least, start = 0, stop, found, running = 0
    cdef uint64_t scale
    cdef int token
    for token in range(TOKENS):
        total += counts[token]
    least = total // SLOTS + 1
    for token in range(TOKENS):
        shares[token] = max(counts[token], least) * (3 * counts[token] >= least)
        escaped += counts[token] * (shares[token] == 0)
        shared += shares[token]
        counts[token] -= (counts[token] >> 1) * (total > LARGEST_TOTAL)
        ranges[token] = 3U << RANGE_FLAGS_PLACE
    shares[ESCAPE], shared = shares[ESCAPE] + escaped, shared + escaped
    # One more slot is kept for ESCAPE.
    scale = (<uint64_t>(SLOTS - 1) << 32) // shared
    for token in range(TOKENS):
        running += shares[token]
        stop = <uint32_t>((running * scale + (1ULL << 31)) >> 32) + (token >= ESCAPE)
        if stop > start:
            found = (stop - start - 1) << WIDTH_PLACE
            if token == ESCAPE or token >= FIRST_LONG or table >= SHIFTED_TABLES:
                found |= 2U << RANGE_FLAGS_PLACE
            else:
                found |= low_bits_of(token) << COUNT_PLACE
            ranges[token] = found | start
            if t.slots:
                fill_slots(t.slots + table * TABLE_PITCH + start, found | token << VALUE_PLACE, stop - start)
        if stop == SLOTS:
            break
        start = stop
    t.intervals[table] = min(<int32_t>LONGEST_INTERVAL, 2 * t.intervals[table] + 16)
    t.waits[table] = t.intervals[table]


cdef void make_tables(Tables* t, int highest) noexcept nogil:
    cdef int table
    for table in range(t.made, highest + 1):
        t.intervals[table] = 0
        if table == IDLE:
            t.ranges[IDLE][0], t.credit = (SLOTS - 1) << WIDTH_PLACE, MOST_CREDIT
            if t.slots:
                fill_slots(t.slots, t.ranges[IDLE][0], SLOTS)
        elif table > LEVEL_TABLES and (table - LEVEL_TABLES) % VARIANTS:
            memcpy(t.counts[table], t.counts[table - 1], sizeof(t.counts[table]))
            memcpy(t.ranges[table], t.ranges[table - 1], sizeof(t.ranges[table]))
            t.waits[table] = t.intervals[table] = t.intervals[table - 1]
            if t.slots:
                memcpy(t.slots + table * TABLE_PITCH, t.slots + (table - 1) * TABLE_PITCH, 4 * SLOTS)
        else:
            guess_counts(t.counts[table], table)
            refresh(t, table)
    t.made = highest + 1


cdef inline void need_tables(Tables* t, uint32_t highest) noexcept nogil:
    """Make the tables up to the level of the context `highest`, with all its variants."""
    highest = min(highest, <uint32_t>(TABLES - 1))
    if highest >= <uint32_t>t.made:
        make_tables(t, highest + VARIANTS - 1 - (highest + VARIANTS * QUIET - LEVEL_TABLES) % VARIANTS)


cdef inline void learn(Tables* t, const uint32_t* contexts, const uint32_t* tokens) noexcept nogil:
    """Count the tokens of a run, or of a random share of the runs once credit is short."""
    cdef int table
    cdef Py_ssize_t i
    t.dice = t.dice * 69069U + 1U
    if t.credit <= <Py_ssize_t>(t.dice >> 16):
        return
    t.credit -= LEARNING_COST
    for i in range(LANES):
        table = table_of(contexts[i])
        if table != IDLE:
            t.counts[table][tokens[i]] += COUNT_STEP
            t.waits[table] -= 1
            if not t.waits[table]:
                refresh(t, table)


cdef inline vuint lanes_before(Py_ssize_t part, Py_ssize_t lane) noexcept nogil:
    """Return a mask of the lanes in one `part` of a run that come before `lane`."""
    return negative((<const vuint*>COUNTING)[part] - <uint32_t>lane)


cdef inline bint begin_block(
    Tables* t, const uint32_t* given, Py_ssize_t count, uint32_t* contexts, uint32_t* flag_contexts,
    uint32_t* highest,
) noexcept nogil:
    """Copy `count` contexts, and make the rest of their last run IDLE. Return whether any run gets a flag."""
    cdef Py_ssize_t run, part, first
    cdef vuint kept
    cdef bint is_quiet, has_flags = False
    t.credit = min(t.credit + count, <Py_ssize_t>MOST_CREDIT)
    memset(flag_contexts, 0, LANES * sizeof(uint32_t))
    for run in range((count + LANES - 1) // LANES):
        first = run * LANES
        for part in range(LANES // INTEGER_LANES):
            kept = (<const vuint*>(given + first))[part] & lanes_before(part, count - first)
            (<vuint*>(contexts + first))[part] = kept
        highest[run] = highest_in_run(contexts + first)
        need_tables(t, highest[run])
        is_quiet = (highest[run] > IDLE) & (highest[run] < LEVEL_TABLES + QUIET * VARIANTS)
        flag_contexts[run] = is_quiet * (FLAG_TABLES + (highest[run] - LEVEL_TABLES) // VARIANTS)
        has_flags |= is_quiet
    return has_flags


cdef inline void wake(uint32_t* contexts, int32_t flag) noexcept nogil:
    """A `flag` of 1 to 8, or -1 to -8, puts the first number that is not zero in lane 0 to 7, or 8 to 15."""
    cdef Py_ssize_t part, lane = (flag - 1 if flag > 0 else 7 - flag) & (LANES - 1)
    cdef vuint given, up_to, own
    for part in range(LANES // INTEGER_LANES):
        given = (<vuint*>contexts)[part]
        up_to = lanes_before(part, lane + 1)
        own = up_to & ~lanes_before(part, lane) & negative(0 - given)
        (<vuint*>contexts)[part] = given & ~up_to | own & NOT_ZERO


cdef void forget(Tables* t) noexcept nogil:
    """Let the tables follow a change in the numbers quickly."""
    cdef int table, token, halvings
    cdef uint32_t total
    for table in range(NOT_ZERO, t.made):
        total = 0
        for token in range(TOKENS):
            total += t.counts[table][token]
        halvings = bit_length(total // FORGETFUL_TOTAL | 1) - 1
        for token in range(TOKENS):
            t.counts[table][token] >>= halvings
        t.waits[table] = t.intervals[table] = min(t.intervals[table], <int32_t>FORGETFUL_INTERVAL)
