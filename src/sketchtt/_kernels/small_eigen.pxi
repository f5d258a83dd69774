# The leading eigenpairs of a small positive semi-definite matrix of side n.
#
# The steps are the usual ones: reflections to a tridiagonal matrix (2 n³ flops, all in cache), bisection for
# its values, and inverse iteration for its vectors. LAPACK spends most of its time at this size on calls to
# BLAS, whose threads would also have to be held back, which takes longer than all of this.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

cdef enum:
    BISECTIONS = 52
    INVERSE_STEPS = 2


cdef inline double dot(const double* first, const double* second, Py_ssize_t vectors) noexcept nogil:
    cdef vdouble total = (<const vdouble*>first)[0] * (<const vdouble*>second)[0]
    cdef Py_ssize_t k
    for k in range(1, vectors):
        total += (<const vdouble*>first)[k] * (<const vdouble*>second)[k]
    return sum_doubles(total)


cdef inline void subtract(
    double* out, double factor, const double* values, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(vectors):
        (<vdouble*>out)[k] -= factor * (<const vdouble*>values)[k]


cdef void tridiagonalize(
    double* matrix, Py_ssize_t side, Py_ssize_t step, double* diagonal, double* beside, double* work
) noexcept nogil:
    """Leave in row k the normal v of the k-th reflection, I − v vᵀ. A spare row of zeros ends the matrix.

    The loop that applies one reflection also multiplies the matrix with the normal of the next.
    """
    cdef double* normal = matrix + side * step
    cdef double* change = work
    cdef double* product = work + step
    cdef double* row
    cdef double squares, head, factor, v0, v1, w0, w1, u0, u1
    cdef vdouble first, second, v, w
    cdef Py_ssize_t k, i, j, start, vectors = step // DOUBLE_LANES
    for k in range(side):
        row, start = matrix + k * step, (k + 1) // DOUBLE_LANES
        subtract(row, normal[k], change, vectors)
        subtract(row, change[k], normal, vectors)
        diagonal[k] = row[k]
        memset(row, 0, (k + 1) * sizeof(double))
        squares, head = dot(row, row, vectors), row[k + 1]
        beside[k] = factor = 0
        if squares > NEGLIGIBLE_SQUARES:
            beside[k] = -copysign(sqrt(squares), head)
            row[k + 1] -= beside[k]
            factor = 1 / sqrt(squares - head * beside[k])
        for j in range(step):
            row[j] *= factor
            product[j] = 0
        for i in range(k + 1, side, 2):
            v0, v1, w0, w1, u0, u1 = normal[i], normal[i + 1], change[i], change[i + 1], row[i], row[i + 1]
            for j in range(start, vectors):
                v, w = (<vdouble*>normal)[j], (<vdouble*>change)[j]
                first = (<vdouble*>(matrix + i * step))[j] - v0 * w - w0 * v
                second = (<vdouble*>(matrix + (i + 1) * step))[j] - v1 * w - w1 * v
                (<vdouble*>(matrix + i * step))[j] = first
                (<vdouble*>(matrix + (i + 1) * step))[j] = second
                (<vdouble*>product)[j] += u0 * first + u1 * second
        subtract(product, dot(product, row, vectors) / 2, row, vectors)
        normal, change, product = row, product, change


cdef void bisect(
    const double* diagonal, const double* beside, Py_ssize_t side, double* values, Py_ssize_t count,
    double* work,
) noexcept nogil:
    """Find the `count` largest eigenvalues, which lie between 0 and 1, side by side by Sturm's sequences."""
    cdef double* pivots = work
    cdef double* below = work + count
    cdef double width = 0.5, coupling, entry
    cdef Py_ssize_t _round, i, j
    for j in range(count):
        values[j] = 0.5
    for _round in range(BISECTIONS):
        for j in range(count):
            pivots[j], below[j] = 1, 0
        for i in range(side):
            # A pivot of zero gives an infinite one, which does no harm, unless it divides another zero.
            coupling, entry = beside[i - 1] * beside[i - 1] + 1e-300 if i else 0, diagonal[i]
            for j in range(count):
                pivots[j] = entry - values[j] - coupling / pivots[j]
                below[j] += 0.5 - copysign(0.5, pivots[j])
        width /= 2
        for j in range(count):
            values[j] += width if below[j] < side - j else -width


cdef void iterate_inversely(
    const double* diagonal, const double* beside, Py_ssize_t side, Py_ssize_t step, double value,
    double* found, Py_ssize_t number, double* work,
) noexcept nogil:
    """Make row `number` of `found` the unit eigenvector for `value`, orthogonal to the rows above it."""
    # The three bands of the upper factor, and the multipliers and exchanges of the elimination.
    cdef double* inverses = work
    cdef double* upper = work + step
    cdef double* far = work + 2 * step
    cdef double* multipliers = work + 3 * step
    cdef double* exchanged = work + 4 * step
    cdef double* unit = found + number * step
    cdef double pivot = diagonal[0] - value, right = beside[0], following, carried, before, norm
    cdef Py_ssize_t i, _step, _again, vectors = step // DOUBLE_LANES
    cdef uint64_t state = number + 1
    for i in range(side):
        following = diagonal[i + 1] - value
        exchanged[i] = fabs(beside[i]) > max(fabs(pivot), DBL_EPSILON)
        if exchanged[i]:
            inverses[i], upper[i], far[i] = 1 / beside[i], following, beside[i + 1]
            multipliers[i] = pivot * inverses[i]
            pivot, right = right - multipliers[i] * following, -multipliers[i] * beside[i + 1]
        else:
            inverses[i], upper[i], far[i] = 1 / copysign(max(fabs(pivot), DBL_EPSILON), pivot), right, 0
            multipliers[i] = beside[i] * inverses[i]
            pivot, right = following - multipliers[i] * right, beside[i + 1]
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        unit[i] = <double>(state >> 40) - 8388607.5
    for _step in range(INVERSE_STEPS):
        carried = unit[0]
        for i in range(side):
            if exchanged[i]:
                unit[i] = unit[i + 1]
                carried -= multipliers[i] * unit[i]
            else:
                unit[i], carried = carried, unit[i + 1] - multipliers[i] * carried
        for i in range(side - 1, -1, -1):
            unit[i] = (unit[i] - far[i] * unit[i + 2] - upper[i] * unit[i + 1]) * inverses[i]
        norm = sqrt(dot(unit, unit, vectors))
        for _again in range(3):
            for i in range(number):
                subtract(unit, dot(unit, found + i * step, vectors), found + i * step, vectors)
            before, norm = norm, sqrt(dot(unit, unit, vectors))
            if 2 * norm > before:
                break
        for i in range(side):
            unit[i] /= norm


def leading_eigenpairs(const double[:, ::1] gram, double[:, ::1] out, double[::1] energies):
    """Write orthonormal leading eigenvectors into the columns of `out`, and the energies that they hold.

    Return the sum of the other eigenvalues, the largest of them, and how much less the vectors hold than
    their eigenvalues, which is rounding unless the iteration has failed.
    """
    cdef Py_ssize_t side = gram.shape[0], count = out.shape[1], step = round_up(side + 2, DOUBLE_LANES), i, j
    cdef Py_ssize_t vectors = step // DOUBLE_LANES
    cdef void* memory = allocate((side + count + 11) * step * sizeof(double))
    cdef double* matrix = <double*>aligned(memory)
    cdef double* found = matrix + (side + 1) * step
    cdef double* diagonal = found + count * step
    cdef double* beside = diagonal + step
    cdef double* values = beside + step
    cdef double* work = values + 2 * step
    cdef double* unit
    cdef double trace = 0, rest = 1, missed = 0, held, following
    with nogil:
        for i in range(side):
            trace += gram[i, i]
        for i in range(side):
            for j in range(side):
                matrix[i * step + j] = gram[i, j] * (1 / trace if trace > 0 else 0)
        tridiagonalize(matrix, side, step, diagonal, beside, work)
        bisect(diagonal, beside, side, values, round_up(count + 1, DOUBLE_LANES), work)
        for j in range(count):
            iterate_inversely(diagonal, beside, side, step, values[j], found, j, work)
            unit, held = found + j * step, 0
            for i in range(side):
                held += unit[i] * (diagonal[i] * unit[i] + 2 * beside[i] * unit[i + 1])
            energies[j], rest, missed = held * trace, rest - held, missed + values[j] - held
        for i in range(side - 2, -1, -1):
            for j in range(count):
                unit = found + j * step
                subtract(unit, dot(unit, matrix + i * step, vectors), matrix + i * step, vectors)
        for i in range(side):
            for j in range(count):
                out[i, j] = found[j * step + i]
        following = values[count] if count < side else 0
    free(memory)
    return max(rest, 0) * trace * (count < side), following * trace, missed * trace
