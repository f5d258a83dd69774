# The encoder's choice of integers: those with the least squared error plus `rate_weight` times their bits.


cdef struct Choice:
    # For each lattice and parity the best index, and for each state the parity that led to it.
    int64_t index[4]
    uint32_t parities


cdef struct Search:
    float rate_weight
    Choice* choices
    # The positions that the trellis passes through, and the result at every position.
    Py_ssize_t* places
    int64_t* indices


cdef inline float cost_of(
    const Table* table, int64_t index, int shift, float miss, float weight
) noexcept nogil:
    cdef int64_t symbol = index >> shift
    return miss * miss + weight * table.bits[symbol if symbol < ESCAPE else ESCAPE]


cdef inline int64_t choose_alone(const Table* table, double size, int shift, float weight) noexcept nogil:
    """Return the best index on the even lattice."""
    cdef int64_t below = <int64_t>(0.5 * size)
    cdef float miss = <float>(size - 2 * below)
    return below + (
        cost_of(table, below + 1, shift, miss - 2, weight) < cost_of(table, below, shift, miss, weight)
    )


cdef inline uint32_t join(float* costs, int state, float even, float odd) noexcept nogil:
    costs[state] = odd if odd < even else even
    return <uint32_t>(odd < even) << state


cdef void follow_trellis(
    const Contexts* c, Search* search, const double* values, Py_ssize_t count, int state
) noexcept nogil:
    """Viterbi's algorithm over `count` of `search.places`, from `state` to whichever state is best."""
    cdef float old[8]
    cdef float new[8]
    cdef float branch[4]
    cdef float miss, least, weight = search.rate_weight
    cdef Py_ssize_t j, place
    cdef int s, shift, parity
    cdef int64_t below
    cdef double size
    cdef const Table* table
    cdef Choice* choice
    for s in range(8):
        old[s] = 0 if s == state else 1e30
    for j in range(count):
        place, choice = search.places[j], search.choices + j
        size, shift = fabs(values[place * c.passes]), shift_of(c.of_pass[place])
        table = c.tables + table_of(c.of_pass[place], 0)
        below = <int64_t>(0.5 * size)
        miss, parity = <float>(size - 2 * below), below & 1
        choice.index[parity], choice.index[parity ^ 1] = below, below + 1
        branch[parity] = cost_of(table, below, shift, miss, weight)
        branch[parity ^ 1] = cost_of(table, below + 1, shift, miss - 2, weight)

        table += ODD_TABLES
        below = <int64_t>(0.5 * size + 0.5)
        miss, parity = <float>(size - 2 * below + 1), 2 + (below & 1)
        choice.index[parity], choice.index[parity ^ 1] = below, below + 1
        branch[parity] = cost_of(table, below, shift, miss - (below == 0), weight)
        branch[parity ^ 1] = cost_of(table, below + 1, shift, miss - 2, weight)

        choice.parities = (
            join(new, 0, old[0] + branch[0], old[4] + branch[1])
            | join(new, 1, old[2] + branch[0], old[6] + branch[1])
            | join(new, 2, old[4] + branch[0], old[0] + branch[1])
            | join(new, 3, old[6] + branch[0], old[2] + branch[1])
            | join(new, 4, old[3] + branch[2], old[7] + branch[3])
            | join(new, 5, old[1] + branch[2], old[5] + branch[3])
            | join(new, 6, old[7] + branch[2], old[3] + branch[3])
            | join(new, 7, old[5] + branch[2], old[1] + branch[3])
        )
        for s in range(8):
            old[s] = new[s]
        if j & 255 == 255:
            # Costs that grew without end would lose their last digits.
            least = old[0]
            for s in range(8):
                old[s] -= least
    for s in range(8):
        state = s if old[s] < old[state] else state
    for j in range(count - 1, -1, -1):
        parity, s = (search.choices[j].parities >> state) & 1, state >> 2
        search.indices[search.places[j]] = search.choices[j].index[2 * s + parity]
        state = ((state ^ (5 * s) ^ (2 * parity)) << 1) | s


cdef void choose_indices(
    const Contexts* c, Search* search, const double* values, Py_ssize_t count, int state
) noexcept nogil:
    """Choose the indices of one pass. `values` are in units of the lattice, `c.passes` apart."""
    cdef Py_ssize_t run, i, start, stop, busy = 0
    cdef double size
    if not c.has_trellis:
        for i in range(count):
            search.indices[i] = <int64_t>(0.5 * fabs(values[i * c.passes]) + 0.5)
        return
    for run in range((count + RUN - 1) // RUN):
        start, stop = run * RUN, min(count, run * RUN + RUN)
        if largest_context(c.of_pass + start, stop - start) >= QUIET:
            for i in range(start, stop):
                search.places[busy] = i
                busy += 1
            continue
        for i in range(start, stop):
            size = fabs(values[i * c.passes])
            search.indices[i] = 0 if size < 1.25 else choose_alone(
                c.tables + c.of_pass[i], size, 0, search.rate_weight
            )
    follow_trellis(c, search, values, busy, state)
