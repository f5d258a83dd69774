# Products of a large matrix of raw cells with a thin basis.
#
# A cell costs one read from memory and 2 flops for each basis vector. Unlike BLAS, these convert and
# scale the cells panel by panel in the first-level cache, and fetch the next panel while they multiply.

cdef enum:
    TILE_ROWS = 4
    # The steps of a tile between two looks ahead.
    STEPS = 8
    # basis_times: a panel is PANEL_ROWS by PANEL_COLUMNS, which every width of a tile divides, and STRIPE
    # columns are summed at a time.
    PANEL_ROWS = 64
    PANEL_COLUMNS = 192
    STRIPE = 960
    # times_basis: a panel is TILE_ROWS by DEPTH, and BAND rows share one packed piece of the basis.
    DEPTH = 256
    BAND = 128
    PACKED_NUMBERS = 1 << 14


cdef inline void add_tile(
    vector* out, Py_ssize_t out_step, const real* scalars, Py_ssize_t row_step, Py_ssize_t depth_step,
    const vector* vectors, Py_ssize_t vector_step, Py_ssize_t depth, int width, Lookahead* ahead,
) noexcept nogil:
    """out[i, j] += sum over k of scalars[i, k] * vectors[k, j], with all the sums held in registers."""
    cdef vector[TILE_ROWS][TILE_VECTORS] sums
    cdef vector[TILE_VECTORS] held
    cdef Py_ssize_t i, j, k, first = 0
    # A copy can stay in registers.
    cdef Lookahead coming = ahead[0]
    if (real is float and vector is vfloat) or (real is double and vector is vdouble):
        for i in range(TILE_ROWS):
            for j in range(width):
                sums[i][j] = out[i * out_step + j]
        while first < depth:
            look_ahead(&coming)
            for k in range(first, min(first + STEPS, depth)):
                for j in range(width):
                    held[j] = vectors[k * vector_step + j]
                    hold(held[j])
                for i in range(TILE_ROWS):
                    for j in range(width):
                        sums[i][j] += scalars[i * row_step + k * depth_step] * held[j]
            first += STEPS
        for i in range(TILE_ROWS):
            for j in range(width):
                out[i * out_step + j] = sums[i][j]
        ahead[0] = coming


cdef void_apart add_strip(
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


cdef inline void multiply_panel(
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


cdef inline void add_to(real* out, const real* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += values[i]


cdef inline double take_cells(
    real* out, const cell* cells, Py_ssize_t count, double scale, bint measures
) noexcept nogil:
    if measures:
        return convert_and_measure(out, cells, count, scale, NULL)
    convert(out, cells, count, scale)
    return 0


def basis_times(
    const real[:, ::1] basis, const cell[:, :] data, double scale, real[:, :] out, bint measures=False
):
    """``out += basis.T @ (scale * data)``. Rows are contiguous; `basis` is padded to 4 columns.

    If it `measures`, it returns the sum of squares of ``scale * data``, and otherwise 0.
    """
    cdef Py_ssize_t rows = data.shape[0], columns = data.shape[1], padded = basis.shape[1]
    cdef Py_ssize_t width = TILE_VECTORS * (FLOAT_LANES if real is float else DOUBLE_LANES)
    # Off a power of two, so that the rows of the sums do not compete for the same cache sets.
    cdef Py_ssize_t step = STRIPE + 2 * width
    cdef Py_ssize_t stripe = 0, stripe_width, top, depth, left, count, strips, strip, rest, i
    cdef const cell* cells
    cdef double energy = 0, energy_lost = 0, more
    cdef Lookahead ahead
    cdef void* memory = allocate((PANEL_ROWS * PANEL_COLUMNS + padded * step) * sizeof(real))
    # The panel is stored in strips as wide as a tile.
    cdef real* panel = <real*>aligned(memory)
    cdef real* sums = panel + PANEL_ROWS * PANEL_COLUMNS
    cdef real* to
    with nogil:
        while stripe < columns:
            stripe_width = min(<Py_ssize_t>STRIPE, columns - stripe)
            memset(sums, 0, padded * step * sizeof(real))
            top = 0
            while top < rows:
                depth, left = min(<Py_ssize_t>PANEL_ROWS, rows - top), 0
                while left < stripe_width:
                    count = min(<Py_ssize_t>PANEL_COLUMNS, stripe_width - left)
                    for i in range(depth):
                        cells = &data[top + i, stripe + left]
                        more = 0
                        for strip in range(count // width):
                            to = panel + (strip * depth + i) * width
                            more += take_cells(to, cells + strip * width, width, scale, measures)
                        strip, rest = count // width, count % width
                        if rest:
                            to = panel + (strip * depth + i) * width
                            more += take_cells(to, cells + strip * width, rest, scale, measures)
                        if measures:
                            add_compensated(&energy, &energy_lost, more)
                    if left + count < stripe_width:
                        cells = &data[top, stripe + left] + count
                    elif top + depth < rows:
                        cells = &data[top + depth, stripe]
                    else:
                        cells = &data[0, stripe] + STRIPE
                    strips = (count + width - 1) // width
                    ahead = plan_lookahead(
                        cells, min(<Py_ssize_t>PANEL_ROWS, rows), PANEL_COLUMNS * sizeof(cell),
                        data.strides[0], strips * (padded // TILE_ROWS) * ((depth + STEPS - 1) // STEPS),
                    )
                    for strip in range(strips):
                        for i in range(padded // TILE_ROWS):
                            multiply_panel(
                                sums + TILE_ROWS * i * step + left + strip * width, step,
                                &basis[top, TILE_ROWS * i], 1, padded, panel + strip * depth * width, width,
                                depth, &ahead,
                            )
                    left += count
                top += depth
            for i in range(out.shape[0]):
                add_to(&out[i, stripe], sums + i * step, stripe_width)
            stripe += STRIPE
    free(memory)
    return energy


def times_basis(
    const cell[:, :] data, const real[:, ::1] basis, double scale, real[:, :] out, bint measures=False
):
    """``out += (scale * data) @ basis``. Rows are contiguous. It returns what `basis_times` does."""
    cdef Py_ssize_t rows = data.shape[0], columns = data.shape[1], thin = basis.shape[1]
    cdef Py_ssize_t width = round_up(thin, FLOAT_LANES if real is float else DOUBLE_LANES)
    cdef Py_ssize_t tiles = (width * sizeof(real) - 1) // (TILE_VECTORS * sizeof(vdouble)) + 1
    cdef Py_ssize_t band = 0, band_rows, left, depth, top, count, i
    # Short rows that follow one another are converted as one, and as many as fill the panel.
    cdef bint is_run = columns <= DEPTH and data.strides[0] == columns * sizeof(cell)
    cdef Py_ssize_t most = DEPTH // columns * TILE_ROWS if is_run else TILE_ROWS
    cdef const cell* cells
    cdef double energy = 0, energy_lost = 0, more
    cdef Lookahead ahead
    cdef void* memory = allocate((TILE_ROWS * DEPTH + (DEPTH + BAND) * width) * sizeof(real))
    cdef real* panel = <real*>aligned(memory)
    cdef real* packed = panel + TILE_ROWS * DEPTH
    cdef real* sums = packed + DEPTH * width
    with nogil:
        while band < rows:
            band_rows = min(<Py_ssize_t>BAND, rows - band)
            left = 0
            while left < columns:
                depth = min(<Py_ssize_t>DEPTH, columns - left)
                if band == 0 or columns > DEPTH:
                    for i in range(depth):
                        memcpy(packed + i * width, &basis[left + i, 0], thin * sizeof(real))
                # Short sums, added to `out` one by one, keep float32 rounding small on long rows.
                memset(sums, 0, BAND * width * sizeof(real))
                top = 0
                while top < band_rows:
                    count, more = min(most, band_rows - top), 0
                    if is_run:
                        more = take_cells(panel, &data[band + top, 0], count * depth, scale, measures)
                    else:
                        for i in range(count):
                            cells = &data[band + top + i, left]
                            more += take_cells(panel + i * depth, cells, depth, scale, measures)
                    add_compensated(&energy, &energy_lost, more)
                    if top + count < band_rows:
                        cells = &data[band + top + count, left]
                    elif is_run:
                        cells = &data[band + top, 0] + count * depth
                    else:
                        cells = &data[band, left] + depth
                    ahead = plan_lookahead(
                        cells, most, depth * sizeof(cell), data.strides[0],
                        most // TILE_ROWS * tiles * ((depth + STEPS - 1) // STEPS),
                    )
                    for i in range((count + TILE_ROWS - 1) // TILE_ROWS):
                        multiply_panel(
                            sums + (top + i * TILE_ROWS) * width, width, panel + i * TILE_ROWS * depth,
                            depth, 1, packed, width, depth, &ahead,
                        )
                    top += count
                for i in range(band_rows):
                    add_to(&out[band + i, 0], sums + i * width, thin)
                left += depth
            band += BAND
    free(memory)
    return energy


cdef inline void absorb_in_gaps(
    cell* cells, double* differences, const uint8_t* gaps, Py_ssize_t count
) noexcept nogil:
    """Move each gap's cell to where its difference is zero."""
    cdef Py_ssize_t i
    cdef double moved
    for i in range(count):
        moved = differences[i] * (gaps[i] != 0)
        cells[i] = <cell>(cells[i] - moved)
        differences[i] -= moved


def distance_from_product(
    const cell[:, :] data, double scale, const double[:, ::1] left, const double[:, :] right,
    const uint8_t[:, :] gaps=None,
):
    """Return the sums of squares of ``scale * data`` and of ``scale * data + left @ right``.

    Rows are contiguous, and `left` is padded to 4 rows. The product is never stored. With `gaps`, the data
    is finite, floating and writable, and `scale` is 1: each gap is overwritten with minus the product, and
    so adds nothing to the second sum.
    """
    cdef Py_ssize_t rows = data.shape[0], columns = data.shape[1], thin = right.shape[0]
    cdef Py_ssize_t width = TILE_VECTORS * DOUBLE_LANES, step = STRIPE + 2 * width
    # The packed columns of `right` stay in the second-level cache.
    cdef Py_ssize_t span = max(1, min(<Py_ssize_t>STRIPE, PACKED_NUMBERS // thin) // width) * width
    cdef Py_ssize_t first = 0, count, strips, strip, top, i
    cdef double energy = 0, distance = 0
    cdef bint fills = gaps is not None
    cdef Lookahead ahead
    cdef void* memory = allocate((TILE_ROWS * step + thin * span) * sizeof(double))
    cdef double* sums = <double*>aligned(memory)
    cdef double* packed = sums + TILE_ROWS * step
    with nogil:
        while first < columns:
            count = min(span, columns - first)
            strips, top = (count + width - 1) // width, 0
            for strip in range(strips):
                for i in range(thin):
                    memcpy(
                        packed + (strip * thin + i) * width, &right[i, first + strip * width],
                        min(width, count - strip * width) * sizeof(double),
                    )
            while top < rows:
                for i in range(min(<Py_ssize_t>TILE_ROWS, rows - top)):
                    energy += convert_and_measure(sums + i * step, &data[top + i, first], count, scale, NULL)
                ahead = plan_lookahead(
                    &data[top + TILE_ROWS, first] if top + TILE_ROWS < rows else &data[0, first] + count,
                    TILE_ROWS, count * sizeof(cell), data.strides[0], strips * ((thin + STEPS - 1) // STEPS),
                )
                for strip in range(strips):
                    multiply_panel(
                        sums + strip * width, step, &left[top, 0], thin, 1, packed + strip * thin * width,
                        width, thin, &ahead,
                    )
                for i in range(min(<Py_ssize_t>TILE_ROWS, rows - top)):
                    if (cell is float or cell is double) and fills:
                        absorb_in_gaps(
                            <cell*>&data[top + i, first], sums + i * step, &gaps[top + i, first], count
                        )
                    distance += convert_and_measure(sums + i * step, sums + i * step, count, 1.0, NULL)
                top += TILE_ROWS
            first += count
    free(memory)
    return energy, distance
