# Products whose terms are added in the order of their index, and orthonormal bases as reflections.

ctypedef fused vector:
    vfloat
    vdouble

cdef enum:
    # A tile of the product has this many rows and two vectors of columns, so its sums stay in registers.
    ROWS = 6
    BAND = 64 * ROWS


cdef inline void multiply_tile(
    const real** rows, const vector* panel, Py_ssize_t terms, vector* out
) noexcept nogil:
    cdef vector sums[2 * ROWS]
    cdef vector first, second
    cdef Py_ssize_t k, r
    memset(sums, 0, sizeof(sums))
    if (real is float and vector is vfloat) or (real is double and vector is vdouble):
        for k in range(terms):
            first, second = panel[2 * k], panel[2 * k + 1]
            for r in range(ROWS):
                sums[2 * r] += rows[r][k] * first
                sums[2 * r + 1] += rows[r][k] * second
    for r in range(2 * ROWS):
        out[r] = sums[r]


def ordered_product(const real[:, :] left, const real[:, :, :] right, real[:, :, :] out):
    """``out[a] = left @ right[a]``. The last axis of each array must be contiguous."""
    cdef Py_ssize_t width = 2 * sizeof(vfloat) // sizeof(real), terms = left.shape[1], height = left.shape[0]
    cdef Py_ssize_t a, band, column, count, row, k, r
    cdef real* panel = <real*>calloc((terms + ROWS) * width, sizeof(real))
    cdef real* tile = panel + terms * width
    cdef const real* rows[ROWS]
    if not panel:
        raise MemoryError("there is no memory for a product")
    with nogil:
        for a in range(out.shape[0]):
            for band in range((height + BAND - 1) // BAND):
                column = 0
                while column < out.shape[2]:
                    count = min(width, out.shape[2] - column)
                    for k in range(terms):
                        copy_row(panel + k * width, &right[a, k, column], count)
                    row = band * BAND
                    while row < min(height, (band + 1) * BAND):
                        for r in range(ROWS):
                            rows[r] = &left[min(row + r, height - 1), 0]
                        if real is float:
                            multiply_tile(rows, <const vfloat*>panel, terms, <vfloat*>tile)
                        else:
                            multiply_tile(rows, <const vdouble*>panel, terms, <vdouble*>tile)
                        for r in range(min(<Py_ssize_t>ROWS, height - row)):
                            copy_row(&out[a, row + r, column], tile + r * width, count)
                        row += ROWS
                    column += count
    free(panel)


cdef inline void copy_row(real* out, const real* row, Py_ssize_t count) noexcept nogil:
    # With a constant size, the usual case is two moves and no call.
    if count * sizeof(real) == 2 * sizeof(vfloat):
        memcpy(out, row, 2 * sizeof(vfloat))
    else:
        memcpy(out, row, count * sizeof(real))


cdef void reflect(const double* normal, double[:, ::1] matrix, Py_ssize_t j, double* sums) noexcept nogil:
    """Reflect the columns of `matrix` from `j` on in the plane of `normal`, which is zero before `j`."""
    cdef Py_ssize_t i, k, width = matrix.shape[1] - j
    cdef double square = 0, factor
    cdef double* row
    memset(sums, 0, width * sizeof(double))
    for i in range(j, matrix.shape[0]):
        if normal[i]:
            factor, row = normal[i], &matrix[i, j]
            square += factor * factor
            for k in range(width):
                sums[k] += factor * row[k]
    for i in range(j, matrix.shape[0]):
        if normal[i]:
            factor, row = 2 * normal[i] / square, &matrix[i, j]
            for k in range(width):
                row[k] -= factor * sums[k]


def apply_reflections(const double[:, ::1] normals, double[:, ::1] basis, double[::1] spare):
    """Turn leading columns of the identity into those of the product of the reflections."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(normals.shape[0] - 1, -1, -1):
            reflect(&normals[j, 0], basis, j, &spare[0])


def round_reflections(double[:, ::1] vectors, double rounding, double[:, ::1] normals, double[::1] spare):
    """Find the integer normals whose reflections give a basis near `vectors`, which are overwritten.

    `normals` holds its diagonal on entry: the larger that is, the finer the others are resolved. Each
    reflection is applied as it will be decoded, so that the next ones make up for its rounding.
    """
    cdef Py_ssize_t j, i
    cdef double square, factor, entry
    with nogil:
        for j in range(normals.shape[0]):
            square = 0
            for i in range(j, vectors.shape[0]):
                square += vectors[i, j] * vectors[i, j]
            factor = normals[j, j] / (vectors[j, j] + copysign(sqrt(square), vectors[j, j])) if square else 0
            for i in range(j + 1, vectors.shape[0]):
                entry = factor * vectors[i, j]
                normals[j, i] = copysign(floor(fabs(entry) + rounding), entry)
            reflect(&normals[j, 0], vectors, j, &spare[0])
