# The arithmetic of a predicted tile, on one line of new cells. Each loop compiles to vector instructions.

cdef enum:
    # The lines beside this one that were coded before it. A plane is that of the last two axes.
    NORTH, FAR_NORTH, BELOW, BELOW_NORTH, BELOW_SOUTH, FAR_BELOW
    NEIGHBOURS
    TAPS = 14
    # Weights, shifts and shares of the step are stored in 64ths.
    UNIT = 64
    # The variant of a context for a cell that is predicted to be 0.
    DRY = 4


cdef struct Quantizer:
    double low, high, centre, step, per_step
    # Cells are multiples of the quantum, unless it is 0.
    double quantum, per_quantum
    # To keep zeros, the number line is cut open at 0, and the `opening` is put in on either side. Then a
    # prediction within `snap` of 0 becomes 0, and a cell within `dry` of that needs no step.
    double opening, snap, dry
    double shift
    double weights[TAPS]


cdef inline real minmod(real a, real b) noexcept nogil:
    """Return the one nearer to 0, or 0 if their signs differ."""
    return greater(lesser(a, b), lesser(greater(a, b), <real>0))


cdef inline real limited_bend(real first, real second) noexcept nogil:
    """Return how far a cubic lies under its chord. An edge spoils only one of its second differences."""
    return <real>0.125 * minmod(<real>3 * minmod(first, second), <real>0.5 * (first + second))


cdef inline void extrapolate(
    real* restrict out, const real* end, Py_ssize_t inward, Py_ssize_t points, Py_ssize_t count
) noexcept nogil:
    """Continue a sequence of `points` lines, which lie `inward` apart, beyond its `end`."""
    cdef const real* second = end + min(1, points - 1) * inward
    cdef const real* third = end + min(2, points - 1) * inward
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = end[i] + minmod(end[i] - second[i], second[i] - third[i])


cdef inline void interpolate(
    const real** known, real centre, real* restrict base, real* restrict bend, real* restrict cubic,
    real* restrict pull, real* restrict jump, real* restrict kink, Py_ssize_t count,
) noexcept nogil:
    """Find the `base` values in the middle of four `known` lines, and what else those tell about them."""
    cdef const real* far_left = known[0]
    cdef const real* left = known[1]
    cdef const real* right = known[2]
    cdef const real* far_right = known[3]
    cdef Py_ssize_t i
    cdef real slope, first, second
    for i in range(count):
        slope = right[i] - left[i]
        first, second = slope - (left[i] - far_left[i]), (far_right[i] - right[i]) - slope
        bend[i] = limited_bend(first, second)
        base[i] = (left[i] + <real>0.5 * slope) - bend[i]
        cubic[i], pull[i] = <real>0.0625 * (first + second), centre - base[i]
        jump[i], kink[i] = size_of(slope), size_of(first - second)


cdef inline void agree(
    real* restrict out, const real* one, const real* other, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = minmod(one[i], other[i])


cdef inline void predict(
    const Quantizer* q, const real* base, const real** taps, real* restrict out, Py_ssize_t count
) noexcept nogil:
    """Add the weighted `taps` to `base`, and bring the result onto the opened line."""
    cdef real low = <real>q.low, high = <real>q.high, opening = <real>q.opening, snap = <real>q.snap
    cdef real quantum = <real>q.quantum, per_quantum = <real>q.per_quantum, shift = <real>q.shift
    cdef real value, even, odd
    cdef real weights[TAPS]
    cdef Py_ssize_t i, k
    for k in range(TAPS):
        weights[k] = <real>q.weights[k]
    for i in range(count):
        # Two sums wait half as long for their terms.
        even, odd = shift, 0
        for k in range(0, TAPS, 2):
            even += weights[k] * taps[k][i]
            odd += weights[k + 1] * taps[k + 1][i]
        value = within(base[i] + (even + odd), low, high)
        value = nearest(value * per_quantum) * quantum if quantum else value
        out[i] = value + with_sign_of(opening, value) if size_of(value) > snap else 0


cdef inline void find_contexts(
    const Quantizer* q, const real** sizes, real near_weight, real kink_weight, const real* jump,
    const real* kink, const real* predicted, real* restrict expected, uint32_t* restrict contexts,
    Py_ssize_t count,
) noexcept nogil:
    """Expect each number's size from the `sizes` of its neighbours, and tell edges from smooth places."""
    cdef const real* north = sizes[NORTH]
    cdef const real* below = sizes[BELOW]
    cdef real per_step = <real>q.per_step, least_edge = 0.5 if q.step == q.quantum else 2, size, edge
    cdef int32_t variant, dry = DRY * (q.snap >= 0)
    cdef Py_ssize_t i
    for i in range(count):
        size = (north[i - 1] + north[i + 1]) + (below[i - 1] + below[i + 1])
        size += (sizes[FAR_NORTH][i] + sizes[FAR_BELOW][i]) + (sizes[BELOW_NORTH][i] + sizes[BELOW_SOUTH][i])
        size += <real>2 * (north[i] + below[i])
        size = near_weight * size + (kink_weight * (kink[i] * per_step) + <real>0.03125)
        edge = jump[i] * per_step
        variant = <int32_t>(edge > least_edge) + <int32_t>(edge > <real>2.5 * size + <real>2.5)
        variant += <int32_t>(edge > <real>5 * size + <real>6)
        expected[i] = size
        contexts[i] = context_for(<float>size, max(variant, dry if (predicted[i] == 0) & (edge == 0) else 0))


cdef inline void quantize(
    const Quantizer* q, const real* cells, const real* predicted, real* restrict numbers, Py_ssize_t count
) noexcept nogil:
    """Find how many steps each cell lies from its prediction. NaN lies none."""
    cdef real low = <real>q.low, high = <real>q.high, per_step = <real>q.per_step
    cdef real opening = <real>q.opening, dry = <real>q.dry, value
    cdef Py_ssize_t i
    for i in range(count):
        value = within(cells[i], low, high)
        value = value + with_sign_of(opening, value) if size_of(value) > (0 if predicted[i] else dry) else 0
        numbers[i] = nearest((value - predicted[i]) * per_step) if cells[i] == cells[i] else 0


cdef inline void reconstruct(
    const Quantizer* q, const real* predicted, const real* numbers, const real* base,
    real* restrict cells, real* restrict details, real* restrict sizes, Py_ssize_t count,
) noexcept nogil:
    """Find the cells, and what later lines use: how far they are from `base`, and their numbers' sizes."""
    cdef real low = <real>q.low, high = <real>q.high, step = <real>q.step, opening = <real>q.opening, value
    cdef Py_ssize_t i
    for i in range(count):
        value = predicted[i] + step * numbers[i]
        cells[i] = within(value - within(value, -opening, opening), low, high)
        details[i], sizes[i] = cells[i] - base[i], size_of(numbers[i])
