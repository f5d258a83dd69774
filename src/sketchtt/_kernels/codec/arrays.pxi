# An array of whole numbers goes into a stream, or comes out of it, line by line.


cdef inline void contexts_of_pass(
    const float* sizes, const int32_t* states, int32_t variant, uint32_t* restrict contexts,
    Py_ssize_t stride, Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        contexts[i] = context_for(sizes[stride * i], variant + (states[stride * i] & 1))


cdef inline void put_every(
    real* restrict cells, const real* numbers, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    if stride == 1:
        memcpy(cells, numbers, count * sizeof(real))
    else:
        for i in range(count):
            cells[2 * i] = numbers[i]


cdef int code_lines(
    LineCoder coder, int variant, const uint8_t* marked, Output* out, Input* source, real* lines,
    Py_ssize_t height,
) except -1:
    """Write `lines` to `out`, or else read them from `source`. Those that are `marked` must be 0."""
    cdef Contexts* c = &coder.contexts
    cdef Py_ssize_t line, number, first, count, n = c.length
    cdef real* numbers = <real*>calloc(2 * (n + LANES), sizeof(real) + sizeof(uint32_t))
    if not numbers:
        raise MemoryError("there is no memory for the coder's lines")
    cdef real* first_pass = numbers + n + LANES
    cdef uint32_t* contexts = <uint32_t*>(first_pass + n + LANES)
    cdef int32_t* states = <int32_t*>(contexts + n + LANES)
    cdef real* cells
    with nogil:
        for line in range(height):
            cells = lines + line * n
            if not line % PATH_LINES:
                memset(states, 0, n * sizeof(int32_t))
            if source and c.is_triangular:
                memset(cells, 0, n * sizeof(real))
            begin_line(c, line)
            for number in range(c.passes):
                expect_sizes(c, line, number, first_pass)
                first = first_column(c, coder.first + line, number)
                count = (n - first + c.passes - 1) >> (c.passes - 1)
                # A constant stride is vectorised.
                if c.passes == 1:
                    contexts_of_pass(c.sizes + first, states + first, variant, contexts, 1, count)
                else:
                    contexts_of_pass(c.sizes + first, states + first, variant, contexts, 2, count)
                if marked:
                    skip_marked(contexts, marked + line * n + first, c.passes, count)
                if out:
                    take_every(numbers, cells + first, c.passes, count)
                    put_numbers(out, contexts, numbers, count)
                else:
                    take_numbers(source, contexts, numbers, count)
                    put_every(cells + first, numbers, c.passes, count)
                if number + 1 < c.passes:
                    memset(first_pass, 0, n * sizeof(real))
                    put_every(first_pass + first, numbers, 2, count)
            end_line(c, line, cells)
            if c.has_trellis:
                advance_states(states, cells, n)
    free(numbers)
    return 0


def encode_lines(
    LineCoder coder, int variant, StreamWriter writer, const real[:, ::1] lines, const uint8_t[::1] marked
):
    """Append whole numbers below 2^53. A trellis uses the next `variant` too. `marked` may be empty."""
    cdef const uint8_t* flags = &marked[0] if marked.shape[0] else NULL
    code_lines(coder, variant, flags, &writer.out, NULL, <real*>&lines[0, 0], lines.shape[0])


def decode_lines(
    LineCoder coder, int variant, StreamReader reader, real[:, ::1] lines, const uint8_t[::1] marked
):
    """Undo `encode_lines`."""
    cdef const uint8_t* flags = &marked[0] if marked.shape[0] else NULL
    code_lines(coder, variant, flags, NULL, &reader.source, &lines[0, 0], lines.shape[0])
