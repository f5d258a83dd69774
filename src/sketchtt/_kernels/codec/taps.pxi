# The encoder's fit of the taps' weights, by least squares on a sample of the cells that it has just coded.
# A cell counts less the larger its miss, so that the fit lowers the bits and edges do not sway it.

cdef enum:
    # A sample is this many cells of a line. Each has sums of its own, so every build adds in one order.
    SAMPLE = 16
    PRODUCTS = TAPS * (TAPS + 3) // 2


cdef struct TapFit:
    # The products of the taps and the cells, over the `new_cells` since the last fit.
    float sums[PRODUCTS][SAMPLE]
    # The upper half of the normal equations, with their right side, over earlier `cells`.
    double normal[TAPS][TAPS + 1]
    double cells, new_cells


cdef inline void scale_sample(float* restrict out, const real* values, real factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(SAMPLE):
        out[i] = <float>(values[i] * factor)


cdef void observe(
    TapFit* fit, const real** taps, const real* base, const real* cells, const real* predicted,
    const real* expected, real per_step, Py_ssize_t first, Py_ssize_t count,
) noexcept nogil:
    """Add `count` cells from `first` on. SAMPLE of them must be readable."""
    cdef float terms[TAPS + 1][SAMPLE]
    cdef float trust[SAMPLE]
    cdef vfloat weighted
    cdef float miss, usual
    cdef Py_ssize_t i, j, k, product = 0
    for k in range(TAPS):
        scale_sample(terms[k], taps[k] + first, per_step)
    for i in range(SAMPLE):
        terms[TAPS][i] = <float>((cells[first + i] - base[first + i]) * per_step)
        miss = fabsf(<float>((cells[first + i] - predicted[first + i]) * per_step))
        usual = <float>expected[first + i]
        trust[i] = <float>1 / ((miss + <float>0.3) * (miss + <float>2.5 * usual + <float>0.5))
    for i in range(SAMPLE):
        if i >= count or trust[i] != trust[i]:
            trust[i] = 0
            for k in range(TAPS + 1):
                terms[k][i] = 0
    for j in range(TAPS):
        for i in range(SAMPLE // FLOAT_LANES):
            weighted = (<vfloat*>trust)[i] * (<vfloat*>terms[j])[i]
            for k in range(j, TAPS + 1):
                (<vfloat*>fit.sums[product + k - j])[i] += weighted * (<vfloat*>terms[k])[i]
        product += TAPS + 1 - j
    fit.new_cells += count


cdef inline float total_of(const float* sums) noexcept nogil:
    cdef float quarters[4]
    cdef Py_ssize_t i
    for i in range(4):
        quarters[i] = (sums[i] + sums[4 + i]) + (sums[8 + i] + sums[12 + i])
    return (quarters[0] + quarters[1]) + (quarters[2] + quarters[3])


cdef void take_in_samples(TapFit* fit, double memory) noexcept nogil:
    """Add the new cells to the normal equations, in which earlier ones keep `memory` times their weight."""
    cdef double kept = lesser(memory * fit.new_cells / (fit.cells + 1), 1.0)
    cdef Py_ssize_t j, k, product = 0
    for j in range(TAPS):
        for k in range(j, TAPS + 1):
            fit.normal[j][k] = kept * fit.normal[j][k] + total_of(fit.sums[product])
            product += 1
    memset(fit.sums, 0, sizeof(fit.sums))
    fit.cells, fit.new_cells = kept * fit.cells + fit.new_cells, 0


cdef double improve_weights(const TapFit* fit, const double* weights, int64_t* changes) noexcept nogil:
    """Find the `changes` of `weights`, in units, and return about the bits that they save on each cell."""
    cdef double rows[TAPS][TAPS + 1]
    cdef double left, factor, gain = 0
    cdef Py_ssize_t i, j, k
    memcpy(rows, fit.normal, sizeof(rows))
    for j in range(TAPS):
        for k in range(TAPS):
            rows[j][TAPS] -= fit.normal[min(j, k)][max(j, k)] * weights[k]
        # A ridge keeps the weights that the sample says little about.
        rows[j][j] = 1.0001 * rows[j][j] + 2
    for j in range(TAPS):
        for i in range(j + 1, TAPS):
            factor = rows[j][i] / rows[j][j]
            for k in range(i, TAPS + 1):
                rows[i][k] -= factor * rows[j][k]
    # Each change is rounded before the next is found, which makes up for that.
    for j in range(TAPS - 1, -1, -1):
        left = rows[j][TAPS]
        for k in range(j + 1, TAPS):
            left -= rows[j][k] * changes[k] / UNIT
        changes[j] = <int64_t>rint(UNIT * within(left / rows[j][j], -4.0, 4.0))
        left -= rows[j][j] * changes[j] / UNIT
        # A fit to noise would seem to gain too.
        gain += (rows[j][TAPS] * rows[j][TAPS] - left * left) / rows[j][j] - 0.5
    return gain / (2 * M_LN2 * fit.cells) if fit.cells else 0
