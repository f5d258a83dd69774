# Thin products with a grid of cells that exists only as its CountSketch, for a batch of sketches.
#
# Cell (j, k) has the bucket ``rows[j] + columns[k]``, and ``runs[k]`` columns from k on have consecutive
# buckets. Signs are left to the caller. A cell costs 2 flops for each vector of the basis, and one move
# between its bucket and a panel in the first-level cache. The basis is padded to 4 rows and 4 columns.


cdef inline void exchange_cells(
    real* sketch, Py_ssize_t size, Py_ssize_t shift, const int32_t* columns, const int64_t* runs,
    real* cells, Py_ssize_t count, bint gathers,
) noexcept nogil:
    cdef Py_ssize_t k = 0, bucket, length
    while k < count:
        bucket = wrap(shift + columns[k], size)
        length = min(<Py_ssize_t>runs[k], size - bucket, count - k)
        if not gathers:
            add_run(sketch + bucket, <real>1, cells, cells + k, length, False, cells)
        elif length == 1:
            cells[k] = sketch[bucket]
        else:
            memcpy(cells + k, sketch + bucket, length * sizeof(real))
        k += length


def project_hashed(
    const real[:, ::1] sketches, const int32_t[::1] rows, const int32_t[::1] columns, const int64_t[::1] runs,
    const real[:, ::1] basis, real[:, :, ::1] out,
):
    """``out[i] = basis.T @ cells``, where each cell has the value of its bucket in ``sketches[i]``."""
    cdef Py_ssize_t padded = basis.shape[1], lanes = FLOAT_LANES if real is float else DOUBLE_LANES
    cdef Py_ssize_t i, j, left, count, width, top, depth
    cdef Lookahead nothing = plan_lookahead(&basis[0, 0], 0, 0, 0, 1)
    cdef void* memory = allocate((PANEL_ROWS + padded) * PANEL_COLUMNS * sizeof(real))
    cdef real* panel = <real*>aligned(memory)
    cdef real* sums = panel + PANEL_ROWS * PANEL_COLUMNS
    with nogil:
        for i in range(sketches.shape[0]):
            left = 0
            while left < columns.shape[0]:
                count = min(<Py_ssize_t>PANEL_COLUMNS, columns.shape[0] - left)
                width, top = round_up(count, lanes), 0
                memset(sums, 0, padded * width * sizeof(real))
                while top < rows.shape[0]:
                    depth = min(<Py_ssize_t>PANEL_ROWS // 2, rows.shape[0] - top)
                    for j in range(depth):
                        exchange_cells(
                            <real*>&sketches[i, 0], sketches.shape[1], rows[top + j], &columns[left],
                            &runs[left], panel + j * width, count, True,
                        )
                    for j in range(padded // TILE_ROWS):
                        multiply_panel(
                            sums + TILE_ROWS * j * width, width, &basis[top, TILE_ROWS * j], 1, padded, panel,
                            width, depth, &nothing,
                        )
                    top += depth
                for j in range(out.shape[1]):
                    memcpy(&out[i, j, left], sums + j * width, count * sizeof(real))
                left += count
    free(memory)


def hash_product(
    real[:, ::1] sketches, const int32_t[::1] rows, const int32_t[::1] columns, const int64_t[::1] runs,
    const real[:, ::1] basis, const real[:, :, ::1] factors,
):
    """Add each cell of ``basis @ factors[i]`` to its bucket in ``sketches[i]``."""
    cdef Py_ssize_t depth = factors.shape[1], lanes = FLOAT_LANES if real is float else DOUBLE_LANES
    cdef Py_ssize_t i, j, left, count, width, top
    cdef Lookahead nothing = plan_lookahead(&basis[0, 0], 0, 0, 0, 1)
    cdef void* memory = allocate((TILE_ROWS + depth) * PANEL_COLUMNS * sizeof(real))
    cdef real* sums = <real*>aligned(memory)
    cdef real* packed = sums + TILE_ROWS * PANEL_COLUMNS
    with nogil:
        for i in range(sketches.shape[0]):
            left = 0
            while left < columns.shape[0]:
                count = min(<Py_ssize_t>PANEL_COLUMNS, columns.shape[0] - left)
                width, top = round_up(count, lanes), 0
                for j in range(depth):
                    memcpy(packed + j * width, &factors[i, j, left], count * sizeof(real))
                while top < rows.shape[0]:
                    memset(sums, 0, TILE_ROWS * width * sizeof(real))
                    multiply_panel(
                        sums, width, &basis[top, 0], basis.shape[1], 1, packed, width, depth, &nothing
                    )
                    for j in range(min(<Py_ssize_t>TILE_ROWS, rows.shape[0] - top)):
                        exchange_cells(
                            &sketches[i, 0], sketches.shape[1], rows[top + j], &columns[left], &runs[left],
                            sums + j * width, count, False,
                        )
                    top += TILE_ROWS
                left += count
    free(memory)
