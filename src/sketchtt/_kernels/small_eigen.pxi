# The leading eigenpairs of a positive semi-definite matrix of side n.
#
# The steps are the usual ones: reflections to a tridiagonal matrix (4/3 n³ flops), bisection for its values,
# inverse iteration for its vectors, and the reflections again (2 n² flops a vector). On a small matrix LAPACK
# spends most of its time on calls to BLAS. On a large one it cannot mix precisions, and holds the GIL.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

cdef enum:
    BISECTIONS = 52
    INVERSE_STEPS = 2
    UPDATED_ROWS = 4
    # Rows are padded to a multiple of this, which every vector's length and `UPDATED_ROWS` divide.
    ROW_MULTIPLE = 16

# Eigenvectors come out orthogonal by themselves, to double or to single precision, if their values differ by
# these shares of the trace.
cdef double APART_IN_DOUBLE = 1e-3, APART_IN_SINGLE = 1e-9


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


cdef inline void update_rows(
    vector* rows, Py_ssize_t step, Py_ssize_t top, Py_ssize_t done, const real* normal, const real* change,
    const real* following, real* product,
) noexcept nogil:
    """Apply a reflection to the rows from `top` that are past `done`, and multiply them with the next normal.

    Only the square on the diagonal and what lies right of it are kept, so the latter counts twice.
    """
    cdef Py_ssize_t lanes = sizeof(vector) // sizeof(real), side = max(lanes, <Py_ssize_t>UPDATED_ROWS), i, j
    cdef Py_ssize_t first = top // side * side // lanes, beyond = first + side // lanes
    cdef real[UPDATED_ROWS] vs, ws, us
    cdef vector[UPDATED_ROWS] sums
    cdef vector v, w, u, total, value
    if (real is float and vector is vfloat) or (real is double and vector is vdouble):
        memset(sums, 0, sizeof(sums))
        for i in range(UPDATED_ROWS):
            vs[i] = normal[top + i] if top + i > done else 0
            ws[i] = change[top + i] if top + i > done else 0
            us[i] = following[top + i]
        for j in range(first, step):
            v, w, total = (<const vector*>normal)[j], (<const vector*>change)[j], (<vector*>product)[j]
            u = (<const vector*>following)[j] * <real>(j >= beyond)
            for i in range(UPDATED_ROWS):
                value = rows[i * step + j] - vs[i] * w - ws[i] * v
                rows[i * step + j] = value
                total += us[i] * value
                sums[i] += value * u
            (<vector*>product)[j] = total
        for i in range(UPDATED_ROWS):
            product[top + i] += <real>sum_lanes(sums[i])


cdef inline double long_dot(const real* first, const real* second, Py_ssize_t count) noexcept nogil:
    cdef vdouble total = widen(first) * widen(second)
    cdef Py_ssize_t k
    for k in range(1, count // DOUBLE_LANES):
        total += widen(first + k * DOUBLE_LANES) * widen(second + k * DOUBLE_LANES)
    return sum_doubles(total)


cdef double tridiagonalize(
    const double* gram, real* matrix, Py_ssize_t side, Py_ssize_t step, double* diagonal, double* beside
) noexcept nogil:
    """Reduce `gram` over its trace, which is returned. `matrix` holds ``step + 2`` rows of zeros.

    Row k receives the normal v of the k-th reflection, I − v vᵀ. The loop that applies one reflection also
    multiplies the matrix with the normal of the next.
    """
    cdef real* normal = matrix + (step - 1) * step
    cdef real* change = normal + step
    cdef real* product = change + step
    cdef real* row
    cdef double trace = 0, squares, head, factor
    cdef real along, across
    cdef Py_ssize_t k, j, top
    for k in range(side):
        trace += gram[k * side + k]
    factor = 1 / trace if trace > 0 else 0
    for k in range(side):
        for j in range(k // ROW_MULTIPLE * ROW_MULTIPLE, side):
            matrix[k * step + j] = <real>(gram[k * side + j] * factor)
    for k in range(side):
        row, along, across = matrix + k * step, normal[k], change[k]
        for j in range(step):
            row[j] -= along * change[j] + across * normal[j]
        diagonal[k] = row[k]
        memset(row, 0, (k + 1) * sizeof(real))
        squares, head = long_dot(row, row, step), row[k + 1]
        beside[k] = factor = 0
        if squares > (1e-50 if sizeof(real) == 4 else NEGLIGIBLE_SQUARES):
            beside[k] = -copysign(sqrt(squares), head)
            row[k + 1] = <real>(head - beside[k])
            factor = 1 / sqrt(squares - head * beside[k])
        for j in range(step):
            row[j] = <real>(row[j] * factor)
            product[j] = 0
        top = (k + 1) // UPDATED_ROWS * UPDATED_ROWS
        while top < side:
            if real is float:
                update_rows[vfloat, float](
                    <vfloat*>(matrix + top * step), step // FLOAT_LANES, top, k, normal, change, row, product
                )
            else:
                update_rows[vdouble, double](
                    <vdouble*>(matrix + top * step), step // DOUBLE_LANES, top, k, normal, change, row,
                    product,
                )
            top += UPDATED_ROWS
        memset(product, 0, (k + 1) * sizeof(real))
        along = <real>(long_dot(product, row, step) / 2)
        for j in range(step):
            product[j] -= along * row[j]
        normal, change, product = row, product, change
    return trace


cdef void reflect_back(
    const real* normals, Py_ssize_t side, Py_ssize_t step, const double* found, Py_ssize_t count, real* rows,
    double* out, Py_ssize_t out_step,
) noexcept nogil:
    """Turn `count` rows of `found` into unit columns of `out`, a few at a time by way of `rows`."""
    cdef Py_ssize_t lanes = FLOAT_LANES if real is float else DOUBLE_LANES, top = 0, some, i, k, start
    cdef double[REFLECTED_ROWS] weights
    cdef const real* following
    cdef double factor
    while top < count:
        some = min(<Py_ssize_t>REFLECTED_ROWS, count - top)
        convert(rows, found + top * step, some * step, 1.0)
        memset(weights, 0, sizeof(weights))
        for k in range(side - 1, -1, -1):
            start = k // lanes * lanes
            following = normals + max(k - 1, 0) * step + start
            if real is float:
                reflect_rows[vfloat](
                    <vfloat*>(rows + start), step // lanes, (step - start) // lanes,
                    <const vfloat*>(normals + k * step + start), <const vfloat*>following, weights,
                )
            else:
                reflect_rows[vdouble](
                    <vdouble*>(rows + start), step // lanes, (step - start) // lanes,
                    <const vdouble*>(normals + k * step + start), <const vdouble*>following, weights,
                )
        for i in range(some):
            factor = 1 / sqrt(long_dot(rows + i * step, rows + i * step, step))
            for k in range(side):
                out[k * out_step + top + i] = rows[i * step + k] * factor
        top += some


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
    double* found, Py_ssize_t near, Py_ssize_t number, double* work,
) noexcept nogil:
    """Make row `number` of `found` the unit eigenvector for `value`, orthogonal to the rows from `near`."""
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
            for i in range(near, number):
                subtract(unit, dot(unit, found + i * step, vectors), found + i * step, vectors)
            before, norm = norm, sqrt(dot(unit, unit, vectors))
            if 2 * norm > before:
                break
        norm = 1 / norm
        for i in range(side):
            unit[i] *= norm


cdef class Tridiagonal:
    """A matrix over its `trace`, reduced by reflections that may be `in_single` precision.

    `bands` receives the diagonal and what lies beside it. It has two rows of zeros, as long as
    ``padded_side(side)``, and so are the rows of eigenvectors.
    """

    cdef readonly double trace
    cdef double[:, ::1] bands
    cdef void* memory
    cdef Py_ssize_t side, step
    cdef bint in_single

    def __cinit__(self, const double[:, ::1] gram, bint in_single, double[:, ::1] bands):
        cdef Py_ssize_t side = gram.shape[0], step = bands.shape[1]
        self.bands, self.side, self.step, self.in_single = bands, side, step, in_single
        self.memory = allocate((step + 2) * step * (sizeof(float) if in_single else sizeof(double)))
        cdef void* matrix = aligned(self.memory)
        cdef double* diagonal = &bands[0, 0]
        cdef double* beside = &bands[1, 0]
        with nogil:
            if in_single:
                self.trace = tridiagonalize(&gram[0, 0], <float*>matrix, side, step, diagonal, beside)
            else:
                self.trace = tridiagonalize(&gram[0, 0], <double*>matrix, side, step, diagonal, beside)

    def __dealloc__(self):
        free(self.memory)

    def find_vectors(self, const double[:] values, double[:, ::1] found):
        """Write the eigenvectors for the falling `values` into rows of zeros. Return the largest residual."""
        cdef Py_ssize_t side = self.side, step = self.step, near = 0, i, j
        cdef double apart = APART_IN_SINGLE if self.in_single else APART_IN_DOUBLE, worst = 0, miss, squares
        cdef const double* diagonal = &self.bands[0, 0]
        cdef const double* beside = &self.bands[1, 0]
        cdef double* work = <double*>allocate(5 * step * sizeof(double))
        cdef double* unit
        with nogil:
            for j in range(found.shape[0]):
                while values[near] - values[j] > apart:
                    near += 1
                iterate_inversely(diagonal, beside, side, step, values[j], &found[0, 0], near, j, work)
                unit, squares, miss = &found[j, 0], 0, 0
                for i in range(side):
                    miss += (diagonal[i] - values[j]) * unit[i] + beside[i] * unit[i + 1]
                    squares += miss * miss
                    miss = beside[i] * unit[i]
                worst = max(worst, squares) if squares == squares else 1
        free(work)
        return sqrt(worst)

    def reflect(self, const double[:, ::1] found, double[:, :] out):
        """Write the columns of `out`: the eigenvectors of the whole matrix for the rows of `found`."""
        cdef Py_ssize_t side = self.side, step = self.step, out_step = out.strides[0] // sizeof(double)
        cdef void* memory = allocate(REFLECTED_ROWS * step * sizeof(double))
        with nogil:
            if self.in_single:
                reflect_back(
                    <float*>aligned(self.memory), side, step, &found[0, 0], found.shape[0],
                    <float*>aligned(memory), &out[0, 0], out_step,
                )
            else:
                reflect_back(
                    <double*>aligned(self.memory), side, step, &found[0, 0], found.shape[0],
                    <double*>aligned(memory), &out[0, 0], out_step,
                )
        free(memory)


cpdef Py_ssize_t padded_side(Py_ssize_t side) noexcept:
    """Return the length of a row with the zeros that end it."""
    return round_up(side + 2, ROW_MULTIPLE)


def leading_eigenpairs(const double[:, ::1] gram, double[:, ::1] out, double[::1] energies):
    """Write orthonormal leading eigenvectors into the columns of `out`, and the energies that they hold.

    Return the sum of the other eigenvalues, the largest of them, and how much less the vectors hold than
    their eigenvalues, which is rounding unless the iteration has failed.
    """
    cdef Py_ssize_t side = gram.shape[0], count = out.shape[1], step = padded_side(side), i, j
    cdef void* memory = allocate((step + count + 12) * step * sizeof(double))
    cdef double* matrix = <double*>aligned(memory)
    cdef double* found = matrix + (step + 2) * step
    cdef double* diagonal = found + count * step
    cdef double* beside = diagonal + step
    cdef double* values = beside + step
    cdef double* work = values + 2 * step
    cdef double* unit
    cdef double trace, rest = 1, missed = 0, held, following
    with nogil:
        trace = tridiagonalize(&gram[0, 0], matrix, side, step, diagonal, beside)
        bisect(diagonal, beside, side, values, round_up(count + 1, DOUBLE_LANES), work)
        for j in range(count):
            iterate_inversely(diagonal, beside, side, step, values[j], found, 0, j, work)
            unit, held = found + j * step, 0
            for i in range(side):
                held += unit[i] * (diagonal[i] * unit[i] + 2 * beside[i] * unit[i + 1])
            energies[j], rest, missed = held * trace, rest - held, missed + values[j] - held
        reflect_back(matrix, side, step, found, count, work, &out[0, 0], count)
        following = values[count] if count < side else 0
    free(memory)
    return max(rest, 0) * trace * (count < side), following * trace, missed * trace
