# The expected magnitude of each number in an array, from the scales of its line and column and from the
# neighbours that have been coded. It needs only earlier lines and passes, so a whole line is done at once.

cdef enum:
    # Zeros on either side of a line, for the neighbours beyond its ends.
    MARGIN = 4


cdef struct Contexts:
    Py_ssize_t length, depth, taps, passes
    bint has_trellis, is_triangular
    const float* line_scales
    const float* column_scales
    const int64_t* distances
    # A constant, two weights for each distance, and three for the second pass.
    const float* weights
    float* inverse_scales
    # For each of the last `depth` lines: magnitudes over their scales, then their sums over five columns.
    float* history
    uint8_t* is_empty
    # The place of the current line among them.
    Py_ssize_t slot
    # What the earlier lines say of each column, over its scales, and its expected magnitude.
    float* expected
    float* sizes


cdef class LineCoder:
    """Follows `lines` lines of an array from number `first` on. `model` is a `sketchtt.stt.model.Model`."""

    cdef Contexts contexts
    cdef Py_ssize_t first
    cdef const float[::1] line_scales, column_scales, weights
    cdef const int64_t[::1] distances

    def __cinit__(self, model, Py_ssize_t first, Py_ssize_t lines):
        cdef Contexts* c = &self.contexts
        cdef Py_ssize_t i, n
        self.first = first
        self.line_scales, self.column_scales = model.line_scales[first:], model.column_scales
        self.distances, self.weights = model.distances, model.weights
        c.line_scales, c.column_scales = &self.line_scales[0], &self.column_scales[0]
        c.taps, c.weights = self.distances.shape[0], &self.weights[0]
        c.distances = &self.distances[0] if c.taps else NULL
        c.passes, c.has_trellis, c.is_triangular = model.passes, model.has_trellis, model.is_triangular
        c.length = n = self.column_scales.shape[0]
        c.depth = 1
        for i in range(c.taps):
            if c.distances[i] < lines:
                c.depth = max(c.depth, c.distances[i] + 1)
        c.inverse_scales = <float*>calloc(3 * n, sizeof(float))
        c.history = <float*>calloc(c.depth * 2 * (n + MARGIN) + MARGIN, sizeof(float))
        c.is_empty = <uint8_t*>calloc(c.depth, 1)
        if not (c.inverse_scales and c.history and c.is_empty):
            raise MemoryError("there is no memory for the coder's contexts")
        c.expected, c.sizes = c.inverse_scales + n, c.inverse_scales + 2 * n
        for i in range(n):
            c.inverse_scales[i] = <float>1 / c.column_scales[i]

    def __dealloc__(self):
        free(self.contexts.inverse_scales)
        free(self.contexts.history)
        free(self.contexts.is_empty)


cdef inline float* history_of(const Contexts* c, Py_ssize_t slot) noexcept nogil:
    return c.history + MARGIN + slot * 2 * (c.length + MARGIN)


cdef inline Py_ssize_t first_column(const Contexts* c, Py_ssize_t line, Py_ssize_t number) noexcept nogil:
    """Return where pass `number` begins in a `line` of the whole array."""
    return min(c.length, number + (line + 1) * c.is_triangular)


cdef void begin_line(Contexts* c, Py_ssize_t line) noexcept nogil:
    """Weigh the earlier lines. The weight of those that do not exist is shared among the others."""
    cdef Py_ssize_t t, i, slot, n = c.length
    cdef float* restrict expected = c.expected
    cdef const float* near
    cdef const float* around
    cdef float one, five, whole = c.weights[0], present = whole, gain
    for t in range(c.taps):
        one = c.weights[1 + 2 * t] + <float>5 * c.weights[2 + 2 * t]
        whole += one
        if c.distances[t] <= line:
            present += one
    gain, c.slot = whole / present, line % c.depth
    one = gain * c.weights[0]
    for i in range(n):
        expected[i] = one
    for t in range(c.taps):
        slot = c.slot - c.distances[t] + (c.depth if c.distances[t] > c.slot else 0)
        one, five = gain * c.weights[1 + 2 * t], gain * c.weights[2 + 2 * t]
        if c.distances[t] <= line and not c.is_empty[slot] and (one or five):
            near = history_of(c, slot)
            around = near + n + MARGIN
            for i in range(n):
                expected[i] += one * near[i] + five * around[i]


cdef void note_magnitudes(Contexts* c, Py_ssize_t line, const real* numbers) noexcept nogil:
    cdef Py_ssize_t i
    cdef float* restrict near = history_of(c, c.slot)
    cdef const float* inverse = c.inverse_scales
    cdef float factor = <float>1 / c.line_scales[line]
    cdef int32_t any_number = 0
    for i in range(c.length):
        near[i] = fabsf(<float>numbers[i]) * factor * inverse[i]
        any_number |= numbers[i] != 0
    c.is_empty[c.slot] = not any_number


cdef void expect_sizes(Contexts* c, Py_ssize_t line, Py_ssize_t number, const real* numbers) noexcept nogil:
    """Find the sizes for pass `number`. The second sees the first's `numbers`, with zeros between."""
    cdef Py_ssize_t i, n = c.length
    cdef const float* expected = c.expected
    cdef const float* near = history_of(c, c.slot)
    cdef const float* scales = c.column_scales
    cdef float* restrict sizes = c.sizes
    cdef const float* weights = c.weights + 1 + 2 * c.taps
    cdef float own = weights[0], beside = weights[1], further = weights[2], scale = c.line_scales[line], blend
    if not number:
        for i in range(n):
            sizes[i] = expected[i] * scale * scales[i]
        return
    note_magnitudes(c, line, numbers)
    for i in range(n):
        blend = own * expected[i] + beside * (near[i - 1] + near[i + 1])
        sizes[i] = (blend + further * (near[i - 3] + near[i + 3])) * scale * scales[i]


cdef void end_line(Contexts* c, Py_ssize_t line, const real* numbers) noexcept nogil:
    cdef Py_ssize_t i
    cdef const float* near = history_of(c, c.slot)
    cdef float* restrict around = history_of(c, c.slot) + c.length + MARGIN
    if c.taps:
        note_magnitudes(c, line, numbers)
        for i in range(0 if c.is_empty[c.slot] else c.length):
            around[i] = near[i - 2] + near[i - 1] + near[i] + near[i + 1] + near[i + 2]
