# The expected magnitude of each integer in an array, from the scales of its line and column and from the
# neighbours that have been coded. It needs only earlier lines and passes, so a whole line is done at once.

cdef enum:
    # Zeros on either side of a line, for the neighbours beyond its ends.
    MARGIN = 4
    LARGEST_CONTEXT = 4 * 60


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
    float* expected
    float* blended
    uint8_t* found
    Table* tables
    # The signed points of the current line, and the contexts of one pass over it.
    double* points
    uint8_t* of_pass


cdef class LineCoder:
    """What the encoder and the decoder share. `model` is a `sketchtt.stt.model.Model`."""

    cdef Contexts contexts
    cdef const float[::1] line_scales, column_scales, weights
    cdef const int64_t[::1] distances

    cdef prepare(self, model, Py_ssize_t first, Py_ssize_t lines, priors, bint is_encoding):
        cdef Contexts* c = &self.contexts
        cdef Py_ssize_t i, n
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
        c.is_empty = <uint8_t*>calloc(c.depth + 2 * n, 1)
        c.tables = <Table*>calloc(TABLES, sizeof(Table))
        c.points = <double*>calloc(n, sizeof(double))
        if not (c.inverse_scales and c.history and c.is_empty and c.tables and c.points):
            raise MemoryError("there is no memory for the coder's contexts")
        c.expected, c.blended = c.inverse_scales + n, c.inverse_scales + 2 * n
        c.found, c.of_pass = c.is_empty + c.depth, c.is_empty + c.depth + n
        for i in range(n):
            c.inverse_scales[i] = <float>1 / c.column_scales[i]
        start_tables(c.tables, priors, is_encoding)

    def __dealloc__(self):
        free(self.contexts.inverse_scales)
        free(self.contexts.history)
        free(self.contexts.is_empty)
        free(self.contexts.tables)
        free(self.contexts.points)


cdef inline float* history_of(const Contexts* c, Py_ssize_t slot) noexcept nogil:
    return c.history + MARGIN + slot * 2 * (c.length + MARGIN)


cdef void begin_line(Contexts* c, Py_ssize_t line) noexcept nogil:
    """Weigh the earlier lines. The weight of those that do not exist is shared among the others."""
    cdef Py_ssize_t t, i, slot, n = c.length
    cdef float* expected = c.expected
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
        if c.distances[t] <= line and not c.is_empty[slot]:
            near = history_of(c, slot)
            around = near + n + MARGIN
            one, five = gain * c.weights[1 + 2 * t], gain * c.weights[2 + 2 * t]
            for i in range(n):
                expected[i] += one * near[i] + five * around[i]
    memset(c.points, 0, n * sizeof(double))
    c.is_empty[c.slot] = True


cdef void note_magnitudes(Contexts* c, Py_ssize_t line) noexcept nogil:
    cdef Py_ssize_t i
    cdef float* near = history_of(c, c.slot)
    cdef const double* points = c.points
    cdef const float* inverse = c.inverse_scales
    cdef float factor = <float>0.5 / c.line_scales[line]
    for i in range(c.length):
        near[i] = fabsf(<float>points[i]) * factor * inverse[i]


cdef Py_ssize_t begin_pass(Contexts* c, Py_ssize_t line, Py_ssize_t number, Py_ssize_t first) noexcept nogil:
    """Find the contexts of the columns `first`, ``first + passes``, ... and return how many there are."""
    cdef Py_ssize_t i, n = c.length, count = (n - first + c.passes - 1) // c.passes
    cdef const float* expected = c.expected
    cdef const float* near = history_of(c, c.slot)
    cdef const float* scales = c.column_scales
    cdef float* blended = c.blended
    cdef uint8_t* found = c.found if c.passes > 1 else c.of_pass
    cdef uint8_t* of_pass = c.of_pass
    cdef const float* weights = c.weights + 1 + 2 * c.taps
    cdef float own = weights[0], beside = weights[1], further = weights[2], scale = c.line_scales[line], size
    cdef int32_t bits
    if number:
        note_magnitudes(c, line)
        for i in range(first, n):
            blended[i] = own * expected[i] + beside * (near[i - 1] + near[i + 1])
            blended[i] += further * (near[i - 3] + near[i + 3])
        expected = blended
    for i in range(n - first):
        size = expected[first + i] * scale * scales[first + i]
        memcpy(&bits, &size, 4)
        # The exponent and two more bits: four contexts to a factor of two, from 2^-10 on.
        bits = (bits >> 21) - 4 * (127 - 10)
        bits = bits if bits > 0 else 0
        found[i] = <uint8_t>(bits if bits < LARGEST_CONTEXT else LARGEST_CONTEXT)
    if c.passes > 1:
        for i in range(count):
            of_pass[i] = found[2 * i]
    return count


cdef void end_line(Contexts* c, Py_ssize_t line) noexcept nogil:
    cdef Py_ssize_t i
    cdef const float* near = history_of(c, c.slot)
    cdef float* around = history_of(c, c.slot) + c.length + MARGIN
    if c.taps and not c.is_empty[c.slot]:
        note_magnitudes(c, line)
        for i in range(c.length):
            around[i] = near[i - 2] + near[i - 1] + near[i] + near[i + 1] + near[i + 2]


cdef inline int largest_context(const uint8_t* contexts, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint8_t largest = 0
    if count == RUN:
        for i in range(RUN):
            largest = contexts[i] if contexts[i] > largest else largest
    else:
        for i in range(count):
            largest = contexts[i] if contexts[i] > largest else largest
    return largest
