# Fibres along the middle axis of an array are moved to and from a strip, where they lie side by side.


cdef inline void move_row(real* cells, real* strip, Py_ssize_t count, bint is_back) noexcept nogil:
    cdef real* target = cells if is_back else strip
    cdef real* source = strip if is_back else cells
    cdef Py_ssize_t i, width = sizeof(vfloat) // sizeof(real)
    if count == width:
        (<vfloat*>target)[0] = (<vfloat*>source)[0]
    else:
        for i in range(width):
            if i < count:
                target[i] = source[i]


cdef inline void transpose_square(
    const real* source, Py_ssize_t source_step, real* target, Py_ssize_t target_step
) noexcept nogil:
    """Transpose as many vectors as each has lanes by perfect shuffles, which compilers vectorise well."""
    cdef real rows[FLOAT_LANES * FLOAT_LANES]
    cdef real shuffled[FLOAT_LANES * FLOAT_LANES]
    cdef Py_ssize_t i, width = sizeof(vfloat) // sizeof(real), half = width * width // 2, done = 1
    for i in range(width):
        (<vfloat*>rows)[i] = (<const vfloat*>(source + i * source_step))[0]
    while done < width:
        for i in range(half):
            shuffled[2 * i], shuffled[2 * i + 1] = rows[i], rows[half + i]
        for i in range(width):
            (<vfloat*>rows)[i] = (<vfloat*>shuffled)[i]
        done *= 2
    for i in range(width):
        (<vfloat*>(target + i * target_step))[0] = (<vfloat*>rows)[i]


cdef inline void move_fibres(
    real* array, Py_ssize_t n, Py_ssize_t inner, Py_ssize_t first, Py_ssize_t count,
    real* strip, Py_ssize_t pitch, Py_ssize_t width, bint is_back,
) noexcept nogil:
    """Move `count` fibres from `first` on. Each `width` of them fill n rows of the strip, `pitch` apart."""
    cdef real* cells = array + first // inner * n * inner + first % inner
    cdef real* lane
    cdef Py_ssize_t row, k, start, vectors = (count + width - 1) // width
    if width > 1 and first % inner + count <= inner:
        for row in range(n):
            for k in range(vectors):
                lane = strip + k * pitch + row * width
                if not is_back:
                    prefetch(cells + row * inner + k * width + count)
                move_row(cells + row * inner + k * width, lane, min(width, count - k * width), is_back)
    elif width > 1 and inner == 1 and count == width <= n:
        for k in range((n + width - 1) // width):
            start = min(k * width, n - width)
            if is_back:
                transpose_square(strip + start * width, width, cells + start, n)
            else:
                transpose_square(cells + start, n, strip + start * width, width)
    else:
        for k in range(count):
            cells = array + (first + k) // inner * n * inner + (first + k) % inner
            lane = strip + k // width * pitch + k % width
            for row in range(n):
                if is_back:
                    cells[row * inner] = lane[row * width]
                else:
                    lane[row * width] = cells[row * inner]


def transpose_matrices(const real[:, :, ::1] source, real[:, :, ::1] out):
    """``out = source.transpose(0, 2, 1)``, for matrices whose sides are both at least 16."""
    cdef Py_ssize_t width = sizeof(vfloat) // sizeof(real), rows = source.shape[1], columns = source.shape[2]
    cdef Py_ssize_t tall = (rows + width - 1) // width, broad = (columns + width - 1) // width, a, k, i, j
    with nogil:
        for a in range(source.shape[0]):
            for k in range(tall * broad):
                # The short side is the inner loop, and the last squares overlap.
                i, j = (k // broad, k % broad) if broad < tall else (k % tall, k // tall)
                i, j = min(i * width, rows - width), min(j * width, columns - width)
                transpose_square(&source[a, i, j], columns, &out[a, j, i], rows)
