# Rounding along a trellis, which takes fewer bits than plain rounding at the same error.
#
# Each column of an array follows a path of its own down the lines, so that a vector holds many paths. In an
# even state an index stands for so many steps, and in an odd state for half a step less.

cdef enum:
    STATES = 8
    # Every path begins again in state 0 after this many lines.
    PATH_LINES = 256
    # The encoder works on this many columns at a time.
    PATHS = 32


cdef inline int32_t next_state(int32_t state, int32_t parity) noexcept nogil:
    """Ungerboeck's trellis of eight states."""
    return (state >> 1) ^ (5 * (state & 1)) ^ (2 * parity)


cdef inline int32_t parity_of(real index) noexcept nogil:
    return index != <real>2 * whole_below(<real>0.5 * index)


cdef inline void advance_states(
    int32_t* restrict states, const real* indices, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        states[i] = next_state(states[i], parity_of(indices[i]))


cdef inline void take_halves(real* restrict indices, const int32_t* states, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef real size
    for i in range(count):
        size = greater(size_of(indices[i]) - <real>0.5 * (states[i] & 1), <real>0)
        indices[i] = with_sign_of(size, indices[i])


def trellis_values(const real[:, ::1] indices, real[:, ::1] values, int32_t[::1] states):
    """Write the steps that `indices` stand for. They may share an array. `states` is room for two lines."""
    cdef Py_ssize_t line, n = indices.shape[1]
    with nogil:
        for line in range(indices.shape[0]):
            if not line % PATH_LINES:
                memset(&states[0], 0, n * sizeof(int32_t))
            memcpy(&states[n], &states[0], n * sizeof(int32_t))
            advance_states(&states[0], &indices[line, 0], n)
            memmove(&values[line, 0], &indices[line, 0], n * sizeof(real))
            take_halves(&values[line, 0], &states[n], n)


cdef struct Paths:
    # The sizes of a strip of cells that are likely not to be rounded to 0, with a margin around them.
    float likely[PATH_LINES + 4][PATHS + 16]
    # The least cost of reaching each state, and for each line the parities that led to the states.
    float costs[2][STATES][PATHS]
    int32_t parities[PATH_LINES][PATHS]


cdef inline float branch_cost(float miss, float index, float index_bits, float weight) noexcept nogil:
    """An index costs `index_bits` for each step, and a sign."""
    return miss * miss + weight * (index * index_bits + lesser(index, <float>1))


cdef inline int32_t join(float* cost, int state, float even, float odd) noexcept nogil:
    cost[0] = lesser(odd, even)
    return <int32_t>(odd < even) << state


cdef inline void guess_index_bits(
    const Paths* paths, Py_ssize_t line, float* restrict index_bits, Py_ssize_t count
) noexcept nogil:
    """Take the indices to be geometric, with the mean of the 24 cells around each."""
    cdef float columns[PATHS + 16]
    cdef float around
    cdef Py_ssize_t i
    for i in range(count + 16):
        columns[i] = paths.likely[line + 1][i] + paths.likely[line + 2][i] + paths.likely[line + 3][i]
        columns[i] += <float>0.5 * (paths.likely[line][i] + paths.likely[line + 4][i])
    for i in range(count):
        around = columns[i + 1] + columns[i + 2] + columns[i + 3] + <float>0.5 * (columns[i] + columns[i + 4])
        around = greater(around - paths.likely[line + 2][i + 2], <float>0)
        index_bits[i] = rough_log2(<float>1 + <float>15 / (around + <float>0.3))


cdef inline void extend_paths(
    const real* sizes, const float* index_bits, float weight, const float* old, float* restrict new,
    int32_t* restrict parities, Py_ssize_t count,
) noexcept nogil:
    """Take one step of Viterbi's algorithm. Only the differences among a cell's four choices count."""
    cdef float miss, index, lower, upper, even_0, even_1, odd_0, odd_1
    cdef real below
    cdef int32_t is_odd
    cdef Py_ssize_t i
    for i in range(count):
        below = whole_below(sizes[i])
        miss, index, is_odd = <float>(sizes[i] - below), <float>lesser(below, <real>1), parity_of(below)
        lower = branch_cost(miss, index, index_bits[i], weight)
        upper = branch_cost(miss - <float>1, index + <float>1, index_bits[i], weight)
        even_0, even_1 = upper if is_odd else lower, lower if is_odd else upper

        # In an odd state fewer indices are 0, so the others are cheaper.
        below = whole_below(sizes[i] + <real>0.5)
        miss, index, is_odd = <float>(sizes[i] - below), <float>lesser(below, <real>1), parity_of(below)
        lower = branch_cost(miss + <float>0.5 * index, index, <float>0.75 * index_bits[i], weight)
        upper = branch_cost(miss - <float>0.5, index + <float>1, <float>0.75 * index_bits[i], weight)
        odd_0, odd_1 = upper if is_odd else lower, lower if is_odd else upper

        # Costs that grew without end would lose their last digits.
        even_0, even_1, odd_0, odd_1 = even_0 - old[i], even_1 - old[i], odd_0 - old[i], odd_1 - old[i]
        parities[i] = (
            join(new + i, 0, old[i] + even_0, old[4 * PATHS + i] + even_1)
            | join(new + PATHS + i, 1, old[2 * PATHS + i] + even_0, old[6 * PATHS + i] + even_1)
            | join(new + 2 * PATHS + i, 2, old[4 * PATHS + i] + even_0, old[i] + even_1)
            | join(new + 3 * PATHS + i, 3, old[6 * PATHS + i] + even_0, old[2 * PATHS + i] + even_1)
            | join(new + 4 * PATHS + i, 4, old[3 * PATHS + i] + odd_0, old[7 * PATHS + i] + odd_1)
            | join(new + 5 * PATHS + i, 5, old[PATHS + i] + odd_0, old[5 * PATHS + i] + odd_1)
            | join(new + 6 * PATHS + i, 6, old[7 * PATHS + i] + odd_0, old[3 * PATHS + i] + odd_1)
            | join(new + 7 * PATHS + i, 7, old[5 * PATHS + i] + odd_0, old[PATHS + i] + odd_1)
        )


cdef inline void trace_paths(
    const int32_t* parities, int32_t* restrict states, const real* values, real per_step,
    real* restrict indices, Py_ssize_t count,
) noexcept nogil:
    """Go back by one line from `states`, and write the indices that led to them."""
    cdef Py_ssize_t i
    cdef int32_t parity, was_odd
    cdef real below
    for i in range(count):
        parity, was_odd = parities[i] >> states[i] & 1, states[i] >> 2
        below = whole_below(size_of(values[i] * per_step) + (<real>0.5 if was_odd else <real>0))
        indices[i] = with_sign_of(below + (parity ^ parity_of(below)), values[i])
        states[i] = (states[i] ^ (5 * was_odd) ^ (2 * parity)) << 1 | was_odd


cdef inline bint note_likely(
    Paths* paths, const real* values, Py_ssize_t pitch, real per_step, Py_ssize_t lines, Py_ssize_t first,
    Py_ssize_t stop,
) noexcept nogil:
    """Fill in the columns `first` to `stop` of a strip. Return whether any is likely not to be 0."""
    cdef Py_ssize_t line, i
    cdef float size
    cdef int32_t any_likely = 0
    cdef float* restrict likely
    memset(paths.likely, 0, (lines + 4) * sizeof(paths.likely[0]))
    for line in range(lines):
        likely = paths.likely[line + 2] + 2
        for i in range(first, stop):
            size = <float>size_of(values[line * pitch + i] * per_step)
            likely[i] = size if size > <float>0.5 else 0
            any_likely |= size > <float>0.6
    return any_likely


cdef void round_strip(
    Paths* paths, const real* values, Py_ssize_t pitch, real per_step, float weight, real* indices,
    Py_ssize_t lines, Py_ssize_t count,
) noexcept nogil:
    cdef real sizes[PATHS]
    cdef float index_bits[PATHS]
    cdef int32_t states[PATHS]
    cdef Py_ssize_t line, i, whole = (count + 15) & -16
    cdef int state
    memset(sizes, 0, sizeof(sizes))
    for state in range(STATES):
        for i in range(PATHS):
            paths.costs[0][state][i] = 1e30 if state else 0
    for line in range(lines):
        for i in range(count):
            sizes[i] = size_of(values[line * pitch + i] * per_step)
        guess_index_bits(paths, line, index_bits, whole)
        extend_paths(
            sizes, index_bits, weight, paths.costs[line & 1][0], paths.costs[~line & 1][0],
            paths.parities[line], whole,
        )
    for i in range(count):
        states[i] = 0
        for state in range(STATES):
            if paths.costs[lines & 1][state][i] < paths.costs[lines & 1][states[i]][i]:
                states[i] = state
    for line in range(lines - 1, -1, -1):
        trace_paths(
            paths.parities[line], states, values + line * pitch, per_step, indices + line * pitch, count
        )


def trellis_indices(const real[:, ::1] lines, double step, float rate_weight, real[:, ::1] indices):
    """Write the indices with the least squared error, in steps, plus `rate_weight` times their bits.

    `indices` must be zeros.
    """
    cdef Paths* paths = <Paths*>malloc(sizeof(Paths))
    cdef Py_ssize_t band, strip, top, left, height, n = lines.shape[1]
    cdef real per_step = <real>(1 / step)
    if not paths:
        raise MemoryError("there is no memory for the trellis")
    with nogil:
        for band in range((lines.shape[0] + PATH_LINES - 1) // PATH_LINES):
            top = band * PATH_LINES
            height = min(lines.shape[0] - top, <Py_ssize_t>PATH_LINES)
            for strip in range((n + PATHS - 1) // PATHS):
                left = strip * PATHS
                if note_likely(
                    paths, &lines[top, left], n, per_step, height, -min(left, 2), min(n - left, PATHS + 2)
                ):
                    round_strip(
                        paths, &lines[top, left], n, per_step, rate_weight, &indices[top, left], height,
                        min(n - left, <Py_ssize_t>PATHS),
                    )
    free(paths)
