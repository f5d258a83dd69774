# Products of a large matrix of raw cells with a thin basis.
#
# A cell costs one read from memory and 2 flops for each basis vector. Unlike BLAS, these convert and
# scale the cells panel by panel in the first-level cache, and fetch the next panel while they multiply.

ctypedef fused vector:
    vfloat
    vdouble

cdef enum:
    TILE_ROWS = 4
    # basis_times: a panel is PANEL_ROWS by one tile's width, and STRIPE columns are summed at a time.
    PANEL_ROWS = 32
    STRIPE = 1024
    # times_basis: a panel is TILE_ROWS by DEPTH, and BAND rows share one packed piece of the basis.
    DEPTH = 256
    BAND = 128
    MOST_LINES = 512

cdef struct Lookahead:
    # The cache lines of the next panel, of which `done` have been requested.
    const char* base
    Py_ssize_t count
    Py_ssize_t done
    Py_ssize_t[MOST_LINES] offsets


cdef void plan_lookahead(
    Lookahead* ahead, Py_ssize_t rows, Py_ssize_t row_bytes, Py_ssize_t row_stride
) noexcept nogil:
    cdef Py_ssize_t row, line
    # A row's first line usually ends the panel before, so each line is named by its last byte.
    ahead.count = 0
    for row in range(rows):
        for line in range((row_bytes + CACHE_LINE - 1) // CACHE_LINE):
            ahead.offsets[ahead.count] = row * row_stride + line * CACHE_LINE + CACHE_LINE - 1
            ahead.count += 1


cdef inline void add_tile(
    vector* out, Py_ssize_t out_step, const real* scalars, Py_ssize_t row_step, Py_ssize_t depth_step,
    const vector* vectors, Py_ssize_t vector_step, Py_ssize_t depth, int width, Lookahead* ahead,
) noexcept nogil:
    """out[i, j] += sum over k of scalars[i, k] * vectors[k, j], with all the sums held in registers."""
    cdef vector[TILE_ROWS][TILE_VECTORS] sums
    cdef Py_ssize_t i, j, k, done = ahead.done, count = ahead.count
    if (real is float and vector is vfloat) or (real is double and vector is vdouble):
        for i in range(TILE_ROWS):
            for j in range(width):
                sums[i][j] = out[i * out_step + j]
        for k in range(depth):
            if done + 1 < count:
                prefetch(ahead.base + ahead.offsets[done])
                prefetch(ahead.base + ahead.offsets[done + 1])
                done += 2
            for i in range(TILE_ROWS):
                for j in range(width):
                    sums[i][j] += scalars[i * row_step + k * depth_step] * vectors[k * vector_step + j]
        for i in range(TILE_ROWS):
            for j in range(width):
                out[i * out_step + j] = sums[i][j]
        ahead.done = done


cdef inline void add_strip(
    vector* out, Py_ssize_t out_step, const real* scalars, Py_ssize_t row_step, Py_ssize_t depth_step,
    const vector* vectors, Py_ssize_t width, Py_ssize_t depth, Lookahead* ahead,
) noexcept nogil:
    """Cover `width` vectors with tiles. Each tile's width is a constant, so that its loops unroll."""
    cdef Py_ssize_t j = 0
    while j + TILE_VECTORS <= width:
        add_tile(
            out + j, out_step, scalars, row_step, depth_step, vectors + j, width, depth, TILE_VECTORS, ahead
        )
        j += TILE_VECTORS
    if TILE_VECTORS > 3 and j + 3 == width:
        add_tile(out + j, out_step, scalars, row_step, depth_step, vectors + j, width, depth, 3, ahead)
    elif TILE_VECTORS > 2 and j + 2 == width:
        add_tile(out + j, out_step, scalars, row_step, depth_step, vectors + j, width, depth, 2, ahead)
    elif j + 1 == width:
        add_tile(out + j, out_step, scalars, row_step, depth_step, vectors + j, width, depth, 1, ahead)


cdef void multiply_panel(
    real* out, Py_ssize_t out_step, const real* scalars, Py_ssize_t row_step, Py_ssize_t depth_step,
    const real* lanes, Py_ssize_t width, Py_ssize_t depth, Lookahead* ahead,
) noexcept nogil:
    """`add_strip` with steps and widths counted in numbers."""
    if real is float:
        add_strip[vfloat, float](
            <vfloat*>out, out_step // FLOAT_LANES, scalars, row_step, depth_step,
            <const vfloat*>lanes, width // FLOAT_LANES, depth, ahead,
        )
    else:
        add_strip[vdouble, double](
            <vdouble*>out, out_step // DOUBLE_LANES, scalars, row_step, depth_step,
            <const vdouble*>lanes, width // DOUBLE_LANES, depth, ahead,
        )


cdef inline Py_ssize_t round_up(Py_ssize_t value, Py_ssize_t multiple) noexcept nogil:
    return (value + multiple - 1) // multiple * multiple


cdef void* allocate(Py_ssize_t nbytes) except NULL:
    cdef void* memory = calloc(nbytes + CACHE_LINE, 1)
    if memory == NULL:
        raise MemoryError
    return memory


cdef inline void add_to(real* out, const real* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += values[i]


def basis_times(const real[:, ::1] basis, const cell[:, :] data, double scale, real[:, :] out):
    """``out += basis.T @ (scale * data)``. Rows are contiguous; `basis` is padded to 4 columns."""
    cdef Py_ssize_t rows = data.shape[0], columns = data.shape[1], padded = basis.shape[1]
    cdef Py_ssize_t width = TILE_VECTORS * (FLOAT_LANES if real is float else DOUBLE_LANES)
    # Off a power of two, so that the rows of the sums do not compete for the same cache sets.
    cdef Py_ssize_t step = STRIPE + width
    cdef Py_ssize_t stripe = 0, stripe_width, top, depth, left, rest, i
    cdef Lookahead ahead
    cdef void* memory = allocate((PANEL_ROWS * width + padded * step) * sizeof(real))
    cdef real* panel = <real*>aligned(memory)
    cdef real* sums = panel + PANEL_ROWS * width
    with nogil:
        plan_lookahead(&ahead, min(<Py_ssize_t>PANEL_ROWS, rows), width * sizeof(cell), data.strides[0])
        while stripe < columns:
            stripe_width = min(<Py_ssize_t>STRIPE, columns - stripe)
            memset(sums, 0, padded * step * sizeof(real))
            top = 0
            while top < rows:
                depth = min(<Py_ssize_t>PANEL_ROWS, rows - top)
                left = 0
                while left < stripe_width:
                    if left + width <= stripe_width:
                        for i in range(depth):
                            convert(panel + i * width, &data[top + i, stripe + left], width, scale)
                    else:
                        rest = stripe_width - left
                        for i in range(depth):
                            convert(panel + i * width, &data[top + i, stripe + left], rest, scale)
                    if left + width < stripe_width:
                        ahead.base = <const char*>&data[top, stripe + left + width]
                    else:
                        ahead.base = <const char*>&data[min(top + depth, rows - 1), stripe]
                    ahead.done = 0
                    for i in range(padded // TILE_ROWS):
                        multiply_panel(
                            sums + TILE_ROWS * i * step + left, step, &basis[top, TILE_ROWS * i], 1, padded,
                            panel, width, depth, &ahead,
                        )
                    left += width
                top += depth
            for i in range(out.shape[0]):
                add_to(&out[i, stripe], sums + i * step, stripe_width)
            stripe += STRIPE
    free(memory)


def times_basis(const cell[:, :] data, const real[:, ::1] basis, double scale, real[:, :] out):
    """``out += (scale * data) @ basis``. Rows are contiguous."""
    cdef Py_ssize_t rows = data.shape[0], columns = data.shape[1], thin = basis.shape[1]
    cdef Py_ssize_t width = round_up(thin, FLOAT_LANES if real is float else DOUBLE_LANES)
    cdef Py_ssize_t band = 0, band_rows, left, depth, top, i
    cdef Lookahead ahead
    cdef void* memory = allocate((TILE_ROWS * DEPTH + (DEPTH + BAND) * width) * sizeof(real))
    cdef real* panel = <real*>aligned(memory)
    cdef real* packed = panel + TILE_ROWS * DEPTH
    cdef real* sums = packed + DEPTH * width
    with nogil:
        plan_lookahead(&ahead, TILE_ROWS, min(<Py_ssize_t>DEPTH, columns) * sizeof(cell), data.strides[0])
        while band < rows:
            band_rows = min(<Py_ssize_t>BAND, rows - band)
            left = 0
            while left < columns:
                depth = min(<Py_ssize_t>DEPTH, columns - left)
                for i in range(depth):
                    memcpy(packed + i * width, &basis[left + i, 0], thin * sizeof(real))
                # Short sums, added to `out` one by one, keep float32 rounding small on long rows.
                memset(sums, 0, BAND * width * sizeof(real))
                top = 0
                while top < band_rows:
                    for i in range(min(<Py_ssize_t>TILE_ROWS, band_rows - top)):
                        convert(panel + i * DEPTH, &data[band + top + i, left], depth, scale)
                    if top + TILE_ROWS < band_rows:
                        ahead.base = <const char*>&data[band + top + TILE_ROWS, left]
                    else:
                        ahead.base = <const char*>&data[band, min(left + depth, columns - 1)]
                    ahead.done = 0
                    multiply_panel(sums + top * width, width, panel, DEPTH, 1, packed, width, depth, &ahead)
                    top += TILE_ROWS
                for i in range(band_rows):
                    add_to(&out[band + i, 0], sums + i * width, thin)
                left += depth
            band += BAND
    free(memory)
