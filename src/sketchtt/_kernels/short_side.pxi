# What a matrix of raw cells looks like from its short side: the Gram matrix, or the triangle of its QR.
#
# The matrix has a few long rows, and either its rows or its columns are contiguous. A panel of all rows and
# a few hundred columns is converted into the cache, so a cell costs one read from memory. With s rows, it
# then costs s flops for the Gram matrix and 2 s for the triangle.

cdef enum:
    GRAM_ROWS = 3
    GRAM_COLUMNS = 4
    REFLECTED_ROWS = 4
    PANEL_BYTES = 1 << 17
    LONGEST_PANEL = 512
    # With fewer bytes in a row of the panel, adding up each tile would take as long as making it.
    SHORTEST_ROW = 1536
    STAGED_CELLS = 2048

# A reflection of less would lose its length to underflow, and beside data in range it is nothing.
cdef double NEGLIGIBLE_SQUARES = 1e-250

cdef struct Cells:
    const char* base
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t row_stride
    Py_ssize_t column_stride
    Py_ssize_t size
    double scale
    Reader read
    Reader read_single


cdef Cells describe_cells(const cell[:, :] data, double scale) noexcept:
    return Cells(
        <const char*>&data[0, 0], data.shape[0], data.shape[1], data.strides[0], data.strides[1],
        sizeof(cell), scale, reader_of(&data[0, 0], False), reader_of(&data[0, 0], True),
    )


cdef inline Py_ssize_t panel_length(const Cells* cells, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t fitting = min(<Py_ssize_t>LONGEST_PANEL, PANEL_BYTES // (cells.rows * size) // 64 * 64)
    return min(max(128, SHORTEST_ROW // size, fitting), round_up(cells.columns, 64))


cdef double fill_panel(
    real* panel, Py_ssize_t step, const Cells* cells, Py_ssize_t first, Py_ssize_t count, double* staged
) noexcept nogil:
    """Convert `count` columns, pad them to whole vectors with zeros, and return their sum of squares."""
    cdef Py_ssize_t rows = cells.rows, done = 0, batch, row, i
    cdef const char* start = cells.base + first * cells.column_stride
    cdef Reader read = cells.read_single if real is float else cells.read
    cdef double energy = 0
    if cells.column_stride == cells.size:
        for row in range(rows):
            energy += read(panel + row * step, start + row * cells.row_stride, count, cells.scale, NULL)
    else:
        while done < count:
            batch = min(count - done, max(8, STAGED_CELLS // rows // 8 * 8))
            energy += read(staged, start + done * cells.column_stride, batch * rows, cells.scale, NULL)
            for row in range(rows):
                for i in range(batch):
                    panel[row * step + done + i] = (<real*>staged)[i * rows + row]
            done += batch
    for row in range(rows):
        for i in range(count, round_up(count, FLOAT_LANES)):
            panel[row * step + i] = 0
    return energy


cdef inline Lookahead next_panel(
    const Cells* cells, Py_ssize_t first, Py_ssize_t length, Py_ssize_t calls
) noexcept nogil:
    cdef Py_ssize_t stride = cells.row_stride if cells.column_stride == cells.size else length * cells.size
    cdef const char* start = cells.base + first * cells.column_stride
    return plan_lookahead(start, cells.rows, length * cells.size, stride, calls)


cdef inline void dot_tile(
    double* out, const vector* left, const vector* right, Py_ssize_t step, Py_ssize_t length,
    Lookahead* ahead,
) noexcept nogil:
    """out[i, j] = the inner product of row i of `left` and row j of `right`."""
    cdef vector[GRAM_ROWS][GRAM_COLUMNS] sums
    cdef vector[GRAM_ROWS] held
    cdef vector value
    cdef Py_ssize_t i, j, k, first = 1
    cdef Lookahead coming = ahead[0]
    for i in range(GRAM_ROWS):
        for j in range(GRAM_COLUMNS):
            sums[i][j] = left[i * step] * right[j * step]
    while first < length:
        look_ahead(&coming)
        for k in range(first, min(first + STEPS, length)):
            for i in range(GRAM_ROWS):
                held[i] = left[i * step + k]
            for j in range(GRAM_COLUMNS):
                value = right[j * step + k]
                for i in range(GRAM_ROWS):
                    sums[i][j] += held[i] * value
        first += STEPS
    ahead[0] = coming
    for i in range(GRAM_ROWS):
        for j in range(GRAM_COLUMNS):
            out[i * GRAM_COLUMNS + j] = sum_lanes(sums[i][j])


cdef double sum_gram(const Cells* cells, real* panel, double* staged, double[:, ::1] out) except? -1:
    cdef Py_ssize_t rows = cells.rows, length = panel_length(cells, sizeof(real))
    cdef Py_ssize_t step = length + CACHE_LINE // sizeof(real)
    cdef Py_ssize_t lanes = FLOAT_LANES if real is float else DOUBLE_LANES
    cdef Py_ssize_t bands = (rows + GRAM_ROWS - 1) // GRAM_ROWS, area = GRAM_ROWS * GRAM_COLUMNS
    cdef Py_ssize_t most = bands * (rows // GRAM_COLUMNS + 2) * area
    cdef Py_ssize_t first = 0, count, vectors, top, left, tile, i, j
    cdef double[GRAM_ROWS * GRAM_COLUMNS] products
    cdef double energy = 0, energy_lost = 0
    cdef Lookahead ahead
    # The tiles on and below the diagonal, one after another, and then what their sums have lost.
    cdef double* totals = <double*>allocate(2 * most * sizeof(double))
    cdef double* lost = totals + most
    with nogil:
        while first < cells.columns:
            count = min(length, cells.columns - first)
            add_compensated(&energy, &energy_lost, fill_panel(panel, step, cells, first, count, staged))
            first += count
            vectors, tile = (count + lanes - 1) // lanes, 0
            ahead = next_panel(cells, first, length, bands * (rows + 4) // 8 * vectors // STEPS)
            for i in range(bands):
                top, left = i * GRAM_ROWS, 0
                while left < min(rows, top + GRAM_ROWS):
                    if real is float:
                        dot_tile[vfloat](
                            products, <vfloat*>(panel + top * step), <vfloat*>(panel + left * step),
                            step // lanes, vectors, &ahead,
                        )
                    else:
                        dot_tile[vdouble](
                            products, <vdouble*>(panel + top * step), <vdouble*>(panel + left * step),
                            step // lanes, vectors, &ahead,
                        )
                    for j in range(area):
                        add_compensated(totals + tile * area + j, lost + tile * area + j, products[j])
                    left += GRAM_COLUMNS
                    tile += 1
        tile = 0
        for i in range(bands):
            for top in range(i * GRAM_ROWS, min(rows, (i + 1) * GRAM_ROWS)):
                for left in range(top + 1):
                    j = (tile + left // GRAM_COLUMNS) * area + top % GRAM_ROWS * GRAM_COLUMNS
                    out[top, left] = out[left, top] = totals[j + left % GRAM_COLUMNS]
            tile += (min(rows, (i + 1) * GRAM_ROWS) + GRAM_COLUMNS - 1) // GRAM_COLUMNS
    free(totals)
    return energy


cdef void* allocate_panel(const Cells* cells, Py_ssize_t size, double** staged) except NULL:
    """Make room for a panel with spare rows of zeros, and for the cells on their way into it."""
    cdef Py_ssize_t rows = cells.rows
    cdef Py_ssize_t nbytes = (rows + GRAM_COLUMNS) * (panel_length(cells, size) * size + CACHE_LINE)
    cdef void* memory = allocate(nbytes + max(<Py_ssize_t>STAGED_CELLS, 8 * rows) * sizeof(double))
    staged[0] = <double*>(<char*>aligned(memory) + nbytes)
    return memory


def gram_of_rows(const cell[:, :] data, double scale, bint in_single, double[:, ::1] out):
    """Write the inner products of the rows of ``scale * data``, and return its sum of squares.

    Only the products within a panel are `in_single` precision. The sum of squares never is.
    """
    cdef Cells cells = describe_cells(data, scale)
    cdef double* staged
    cdef void* memory = allocate_panel(&cells, sizeof(float) if in_single else sizeof(double), &staged)
    try:
        if in_single:
            return sum_gram[float](&cells, <float*>aligned(memory), staged, out)
        return sum_gram[double](&cells, <double*>aligned(memory), staged, out)
    finally:
        free(memory)


cdef inline void reflect_rows(
    vector* rows, Py_ssize_t step, Py_ssize_t length, const vector* normal, const vector* following,
    double* weights,
) noexcept nogil:
    """Take `weights` times `normal` from a few rows, and leave there their products with `following`."""
    cdef vector[REFLECTED_ROWS] sums
    cdef double[REFLECTED_ROWS] factors
    cdef vector value, along, next_along
    cdef Py_ssize_t i, k
    memset(sums, 0, sizeof(sums))
    for i in range(REFLECTED_ROWS):
        factors[i] = weights[i]
    for k in range(length):
        along, next_along = normal[k], following[k]
        for i in range(REFLECTED_ROWS):
            if vector is vfloat:
                value = rows[i * step + k] - <float>factors[i] * along
            else:
                value = rows[i * step + k] - factors[i] * along
            rows[i * step + k] = value
            sums[i] += value * next_along
    for i in range(REFLECTED_ROWS):
        weights[i] = sum_lanes(sums[i])


cdef void absorb_panel(
    double* triangle, Py_ssize_t rows, vdouble* panel, Py_ssize_t step, Py_ssize_t length, double* weights,
    Lookahead ahead,
) noexcept nogil:
    """Fold a panel into the triangle by one Householder reflection for each row.

    The loop that applies a reflection also takes the inner products that the next one needs. It begins with
    a reflection of weight zero, along the spare row of zeros.
    """
    cdef Py_ssize_t j, i, k
    cdef const vdouble* normal = panel + rows * step
    cdef vdouble* pivot
    cdef vdouble value, squares
    cdef double total, diagonal, norm, head, factor, product
    memset(weights, 0, (rows + REFLECTED_ROWS) * sizeof(double))
    for j in range(rows):
        pivot, factor = panel + j * step, weights[j]
        memset(&squares, 0, sizeof(squares))
        for k in range(length):
            value = pivot[k] - factor * normal[k]
            pivot[k] = value
            squares += value * value
        total, diagonal = sum_doubles(squares), triangle[j * rows + j]
        norm = -copysign(sqrt(diagonal * diagonal + total), diagonal)
        i = j + 1
        while i < rows:
            look_ahead(&ahead)
            reflect_rows[vdouble](panel + i * step, step, length, normal, pivot, weights + i)
            i += REFLECTED_ROWS
        if total < NEGLIGIBLE_SQUARES:
            memset(weights, 0, rows * sizeof(double))
        else:
            head, triangle[j * rows + j] = diagonal - norm, norm
            factor = -1 / (norm * head)
            for i in range(j + 1, rows):
                product = factor * (head * triangle[j * rows + i] + weights[i])
                triangle[j * rows + i] -= product * head
                weights[i] = product
        normal = pivot


def triangles_of_rows(const cell[:, :] data, double scale, double[:, :, ::1] out):
    """Cut ``scale * data`` into stretches of columns, and return its sum of squares.

    `out` holds zeros, and receives for each stretch M the upper triangle R with ``Rᵀ R = M Mᵀ``.
    """
    cdef Cells cells = describe_cells(data, scale)
    cdef Py_ssize_t rows = cells.rows, length = panel_length(&cells, 4 * sizeof(double))
    cdef Py_ssize_t step = length + CACHE_LINE // sizeof(double), first = 0, stop, count, part
    cdef double energy = 0, energy_lost = 0
    cdef double* staged
    cdef void* memory = allocate_panel(&cells, sizeof(double), &staged)
    cdef double* panel = <double*>aligned(memory)
    with nogil:
        for part in range(out.shape[0]):
            stop = cells.columns * (part + 1) // out.shape[0]
            while first < stop:
                count = min(length, stop - first)
                add_compensated(&energy, &energy_lost, fill_panel(panel, step, &cells, first, count, staged))
                first += count
                absorb_panel(
                    &out[part, 0, 0], rows, <vdouble*>panel, step // DOUBLE_LANES,
                    (count + DOUBLE_LANES - 1) // DOUBLE_LANES, staged,
                    next_panel(&cells, first, length, rows * (rows + 2) // (2 * REFLECTED_ROWS)),
                )
    free(memory)
    return energy


def add_squares(const real[:, :, ::1] values, double[:, ::1] out):
    """``out += (values ** 2).sum(axis=1)`` in double precision. One read and 2 flops a cell."""
    cdef Py_ssize_t i, j, k, width = values.shape[2]
    cdef const real* line
    cdef double* sums
    with nogil:
        for i in range(values.shape[0]):
            sums = &out[i, 0]
            for j in range(values.shape[1]):
                line = &values[i, j, 0]
                for k in range(width):
                    sums[k] += <double>line[k] * <double>line[k]


def convert_rows(const cell[:, :] data, double scale, real[:, ::1] out):
    """``out = scale * data``, for contiguous rows. Returns the sum of squares, taken in double precision."""
    cdef Py_ssize_t row, first, count
    cdef double energy = 0, energy_lost = 0, more
    with nogil:
        for row in range(data.shape[0]):
            first = 0
            while first < data.shape[1]:
                count = min(<Py_ssize_t>LONGEST_PANEL, data.shape[1] - first)
                more = convert_and_measure(&out[row, first], &data[row, first], count, scale, NULL)
                add_compensated(&energy, &energy_lost, more)
                first += count
    return energy
