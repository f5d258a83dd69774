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
    LineCoder coder, int variant, Output* out, Input* source, real* lines, Py_ssize_t height
) except -1:
    """Write `lines` to `out`, or else read them from `source`."""
    cdef Contexts* c = &coder.contexts
    cdef Py_ssize_t line, number, first, count, n = c.length
    cdef real* numbers = <real*>calloc(2 * (n + LANES), sizeof(real) + sizeof(uint32_t))
    if not numbers:
        raise MemoryError("there is no memory for the coder's lines")
    cdef real* so_far = numbers + n + LANES
    cdef uint32_t* contexts = <uint32_t*>(so_far + n + LANES)
    cdef int32_t* states = <int32_t*>(contexts + n + LANES)
    with nogil:
        for line in range(height):
            if not line % PATH_LINES:
                memset(states, 0, n * sizeof(int32_t))
            memset(so_far, 0, n * sizeof(real))
            begin_line(c, line)
            for number in range(c.passes):
                expect_sizes(c, line, number, so_far)
                first = first_column(c, coder.first + line, number)
                count = (n - first + c.passes - 1) >> (c.passes - 1)
                # A constant stride is vectorised.
                if c.passes == 1:
                    contexts_of_pass(c.sizes + first, states + first, variant, contexts, 1, count)
                else:
                    contexts_of_pass(c.sizes + first, states + first, variant, contexts, 2, count)
                if out:
                    take_every(numbers, lines + line * n + first, c.passes, count)
                    put_numbers(out, contexts, numbers, count)
                else:
                    take_numbers(source, contexts, numbers, count)
                put_every(so_far + first, numbers, c.passes, count)
            end_line(c, line, so_far)
            if c.has_trellis:
                advance_states(states, so_far, n)
            if source:
                memcpy(lines + line * n, so_far, n * sizeof(real))
    free(numbers)
    return 0


def encode_lines(LineCoder coder, int variant, StreamWriter writer, const real[:, ::1] lines):
    """Append whole numbers below 2^53. With a trellis, they use `variant` and the next one."""
    code_lines(coder, variant, &writer.out, NULL, <real*>&lines[0, 0], lines.shape[0])


def decode_lines(LineCoder coder, int variant, StreamReader reader, real[:, ::1] lines):
    """Undo `encode_lines`."""
    code_lines(coder, variant, NULL, &reader.source, &lines[0, 0], lines.shape[0])
