# A CountSketch of a grid of cells, and its transpose, for a batch of sketches.
#
# Cell (j, k) has the bucket ``rows[j] + columns[k]``, and ``runs[k]`` columns from k on have consecutive
# buckets. Signs are left to the caller. A cell costs one read and one write in the cache, and one addition.


cdef inline void exchange_cells(
    signal* sketch, Py_ssize_t size, Py_ssize_t shift, const int32_t* columns, const int64_t* runs,
    signal* cells, Py_ssize_t count, bint gathers,
) noexcept nogil:
    cdef Py_ssize_t k = 0, bucket, length, i
    while k < count:
        bucket = wrap(shift + columns[k], size)
        length = min(<Py_ssize_t>runs[k], size - bucket)
        if gathers:
            for i in range(length):
                cells[k + i] = sketch[bucket + i]
        else:
            for i in range(length):
                sketch[bucket + i] = sketch[bucket + i] + cells[k + i]
        k += length


def gather_cells(
    const signal[:, ::1] sketches, const int32_t[::1] rows, const int32_t[::1] columns,
    const int64_t[::1] runs, signal[:, :, ::1] cells,
):
    """``cells[i, j, k] = sketches[i, bucket of (j, k)]``."""
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(cells.shape[0]):
            for j in range(cells.shape[1]):
                exchange_cells(
                    <signal*>&sketches[i, 0], sketches.shape[1], rows[j], &columns[0], &runs[0],
                    &cells[i, j, 0], cells.shape[2], True,
                )


def scatter_cells(
    signal[:, ::1] sketches, const int32_t[::1] rows, const int32_t[::1] columns, const int64_t[::1] runs,
    const signal[:, :, ::1] cells,
):
    """``sketches[i, bucket of (j, k)] += cells[i, j, k]``."""
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(cells.shape[0]):
            for j in range(cells.shape[1]):
                exchange_cells(
                    &sketches[i, 0], sketches.shape[1], rows[j], &columns[0], &runs[0],
                    <signal*>&cells[i, j, 0], cells.shape[2], False,
                )
