# A predicted tile. It grows from its first cell, and each pass doubles the known cells along one axis.
#
# The encoder and the decoder take the same steps, and differ only in where the numbers come from. A line lies
# where it will end up, but until the last axis is whole its known cells stand together at its beginning.

cdef enum:
    # The rows of the workspace. The last two are for known cells beyond the ends of an axis.
    BASE, BEND, CUBIC, PULL, AGREED, JUMP, KINK, PREDICTED, EXPECTED, GIVEN, NUMBERS, DECODED, ERRORS, ZEROS
    GHOSTS
    WORK_ROWS = GHOSTS + 2
    # Rows are worked on in whole vectors of at most so many cells, and have room for that.
    PADDING = 16
    # Smaller passes cannot repay making the tables anew.
    FORGETTING_FROM = 4096


cdef struct Pass:
    int axis
    # The known cells along that axis, and how far apart they lie in memory.
    Py_ssize_t known, known_stride
    # For each axis, the new cells along it, how far apart they lie, and the current line's place among them.
    Py_ssize_t counts[MOST_AXES]
    Py_ssize_t strides[MOST_AXES]
    Py_ssize_t index[MOST_AXES]
    # The current line's number, and where the known line before it begins.
    Py_ssize_t line, before
    # A ring with the details and the sizes of the last `depth` lines. The current line's are in `slot`.
    void* ring
    Py_ssize_t depth, pitch, slot


cdef struct Predictor:
    Grid grid
    Pass current
    Quantizer quantizer
    void* rows[WORK_ROWS]
    uint32_t* contexts
    # NULL if no cell is marked.
    const uint8_t* marked
    # The decoder has a `source`, and the encoder the other two.
    Input* source
    Output* out
    Steering steering


cdef inline void find_known_lines(const Predictor* p, const real* before, const real** known) noexcept nogil:
    """Point to the two known lines on either side of the new cells, given the nearer one `before` them."""
    cdef const Pass* now = &p.current
    cdef int last = p.grid.axes - 1
    cdef Py_ssize_t k, stride = now.known_stride, count = now.counts[last], after
    cdef real* first_ghost = <real*>p.rows[GHOSTS]
    cdef real* last_ghost = <real*>p.rows[GHOSTS + 1]
    if now.axis == last:
        memcpy(first_ghost, before, now.known * sizeof(real))
        extrapolate(first_ghost - 1, before, 1, now.known, 1)
        extrapolate(first_ghost + now.known, before + now.known - 1, -1, now.known, 1)
        first_ghost[now.known + 1] = first_ghost[now.known]
        for k in range(4):
            known[k] = first_ghost + k - 1
        return
    after = now.known - 1 - now.index[now.axis]
    if not now.index[now.axis]:
        extrapolate(first_ghost, before, stride, now.known, count)
    if after < 2:
        extrapolate(last_ghost, before + after * stride, -stride, now.known, count)
    known[0], known[1] = before - stride if now.index[now.axis] else first_ghost, before
    known[2] = before + stride if after > 0 else last_ghost
    known[3] = before + 2 * stride if after > 1 else last_ghost


cdef inline int find_neighbours(const Predictor* p, const real** details, const real** sizes) noexcept nogil:
    """Point to the earlier lines of the pass, or to zeros. Return the weight of the sizes that are there."""
    cdef const Pass* now = &p.current
    cdef Py_ssize_t k, slot, y = now.index[p.grid.axes - 2], plane = now.counts[p.grid.axes - 2]
    cdef Py_ssize_t back[NEIGHBOURS]
    back[NORTH], back[FAR_NORTH] = y > 0, 2 * (y > 1)
    back[BELOW], back[FAR_BELOW] = plane * (now.line >= plane), 2 * plane * (now.line >= 2 * plane)
    back[BELOW_NORTH] = plane + 1 if back[BELOW] and y > 0 else 0
    back[BELOW_SOUTH] = plane - 1 if back[BELOW] and y + 1 < plane else 0
    for k in range(NEIGHBOURS):
        slot = now.slot - back[k] + (now.depth if back[k] > now.slot else 0)
        details[k] = <real*>now.ring + PADDING + 2 * slot * now.pitch if back[k] else <real*>p.rows[ZEROS]
        sizes[k] = details[k] + now.pitch if back[k] else details[k]
    return 5 * (back[NORTH] > 0) + 7 * (back[BELOW] > 0)


cdef inline void take_every(
    real* restrict out, const real* cells, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    # A constant stride is vectorised.
    if stride == 1:
        memcpy(out, cells, count * sizeof(real))
    elif stride == 2:
        for i in range(count):
            out[i] = cells[2 * i]
    else:
        for i in range(count):
            out[i] = cells[stride * i]


cdef inline void interleave(
    real* restrict out, const real* even, const real* odd, Py_ssize_t evens, Py_ssize_t odds
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(odds):
        out[2 * i], out[2 * i + 1] = even[i], odd[i]
    if evens > odds:
        out[2 * odds] = even[odds]


cdef inline void skip_marked(
    uint32_t* restrict contexts, const uint8_t* marked, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    if stride == 1:
        for i in range(count):
            contexts[i] *= not marked[i]
    elif stride == 2:
        for i in range(count):
            contexts[i] *= not marked[2 * i]
    else:
        for i in range(count):
            contexts[i] *= not marked[stride * i]


cdef inline void prefetch_cells(const real* cells, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(min(count * <Py_ssize_t>sizeof(real), 2048) // 64 + 1):
        prefetch(<const char*>cells + 64 * i)


cdef inline void watch_line(
    Predictor* p, const real** taps, Py_ssize_t count, Py_ssize_t whole
) noexcept nogil:
    """Add up the errors of the line that has been coded, and sample it for the fit."""
    cdef Steering* s = &p.steering
    cdef const real** row = <const real**>p.rows
    cdef real* errors = <real*>p.rows[ERRORS]
    cdef const real* cells = row[GIVEN]
    cdef const real* decoded = row[DECODED]
    cdef Py_ssize_t i
    for i in range(whole):
        errors[i] += decoded[i] - cells[i] if cells[i] == cells[i] else 0
    while s.until_sample < count:
        observe(
            &s.fit, taps, row[BASE], cells, row[PREDICTED], row[EXPECTED], <real>p.quantizer.per_step,
            max(min(s.until_sample, count - SAMPLE), 0), min(count, <Py_ssize_t>SAMPLE),
        )
        s.until_sample += sample_distance(s)
    s.until_sample, s.coded, s.in_pass = s.until_sample - count, s.coded + count, s.in_pass + count


cdef void code_line(Predictor* p, const real* cells, real* decoded) noexcept nogil:
    cdef const Pass* now = &p.current
    cdef const Quantizer* q = &p.quantizer
    cdef int present, last = p.grid.axes - 1
    cdef Py_ssize_t count = now.counts[last], whole = (count + PADDING - 1) & -PADDING
    cdef Py_ssize_t place = now.before + now.known_stride // 2, stride = now.strides[last]
    cdef real** row = <real**>p.rows
    cdef real* details = <real*>now.ring + PADDING + 2 * now.slot * now.pitch
    cdef const real* known[4]
    cdef const real* sizes[NEIGHBOURS]
    cdef const real* taps[TAPS]

    # The next line is far away in memory, where the processor would not look for it.
    if cells:
        prefetch_cells(cells + place + now.strides[last - 1], count * stride)
    prefetch_cells(decoded + place + now.strides[last - 1], count)
    prefetch_cells(decoded + now.before + now.strides[last - 1] + 2 * now.known_stride, count)

    find_known_lines(p, decoded + now.before, known)
    interpolate(
        known, <real>q.centre, row[BASE], row[BEND], row[CUBIC], row[PULL], row[JUMP], row[KINK], whole
    )
    present = find_neighbours(p, taps, sizes)
    agree(row[AGREED], taps[NORTH], taps[BELOW], whole)
    taps[6], taps[7], taps[8], taps[9] = taps[NORTH] - 1, taps[NORTH] + 1, taps[BELOW] - 1, taps[BELOW] + 1
    taps[10], taps[11], taps[12], taps[13] = row[AGREED], row[BEND], row[CUBIC], row[PULL]
    predict(q, row[BASE], taps, row[PREDICTED], whole)
    find_contexts(
        q, sizes, <real>(0.0625 if present == 12 else 0.125), <real>(0.046875 if present else 0.25),
        row[JUMP], row[KINK], row[PREDICTED], row[EXPECTED], p.contexts, whole,
    )
    if p.marked:
        skip_marked(p.contexts, p.marked + place, stride, count)

    if p.source:
        take_numbers(p.source, p.contexts, row[NUMBERS], count)
    else:
        take_every(row[GIVEN], cells + place, stride, count)
        quantize(q, row[GIVEN], row[PREDICTED], row[NUMBERS], whole)
        put_numbers(p.out, p.contexts, row[NUMBERS], count)

    reconstruct(q, row[PREDICTED], row[NUMBERS], row[BASE], row[DECODED], details, details + now.pitch, whole)
    details[count] = details[now.pitch + count] = 0
    if now.axis == last:
        interleave(decoded + now.before, known[1], row[DECODED], now.known, count)
    else:
        memcpy(decoded + place, row[DECODED], count * sizeof(real))
    if p.out:
        watch_line(p, taps, count, whole)


cdef int64_t exchange(Predictor* p, int64_t number) noexcept nogil:
    """Write a small `number`, or read one in its place."""
    if p.source:
        return unfold(take_raw_folded(&p.source.raw) & 0xFFFF)
    if make_room(p.out):
        put_raw_number(p.out, number)
    return number


cdef void gather_errors(Predictor* p, real* errors) noexcept nogil:
    cdef Py_ssize_t i, count = p.current.counts[p.grid.axes - 1]
    for i in range(count):
        p.steering.drift += errors[i]
    memset(errors, 0, (count + PADDING) * sizeof(real))


cdef void follow_orders(Predictor* p, Orders* orders, Py_ssize_t left) noexcept nogil:
    """Make and write new orders for the `left` cells of a pass, or read them. `orders` has the last ones."""
    cdef Quantizer* q = &p.quantizer
    cdef Orders new = orders[0]
    cdef Py_ssize_t k
    if p.out:
        order_weights(&p.steering, q, left, &new)
        order_shift(&p.steering, q, &new)
    if exchange(p, new.has_changes):
        for k in range(TAPS):
            q.weights[k] += <double>exchange(p, new.changes[k]) / UNIT
    orders.shift += exchange(p, new.shift - orders.shift)
    orders.span = (orders.span + exchange(p, new.span - orders.span)) & 31
    q.shift = q.step * orders.shift / UNIT


cdef Py_ssize_t begin_pass_along(Predictor* p, int axis) noexcept nogil:
    """Lay out the new cells between the known ones, and return the number of their lines."""
    cdef Grid* grid = &p.grid
    cdef Pass* now = &p.current
    cdef int k, last = grid.axes - 1
    cdef Py_ssize_t lines = 1
    now.axis, now.known = axis, points_along(grid, axis)
    now.known_stride = grid.spacings[axis] * grid.strides[axis]
    for k in range(grid.axes):
        now.strides[k], now.index[k] = grid.spacings[k] * grid.strides[k], 0
    grid.spacings[axis] //= 2
    for k in range(grid.axes):
        now.counts[k] = points_along(grid, k) >> (k == axis)
        lines *= now.counts[k] if k < last else 1
    now.line = now.before = now.slot = 0
    now.pitch = (now.counts[last] + 2 * PADDING - 1) & -PADDING
    now.depth = min(2 * now.counts[last - 1] + 1, lines) if lines > now.counts[last - 1] else 3
    return lines


cdef inline void next_line(Pass* now, int axis) noexcept nogil:
    """Go on along `axis`, which is the last but one, and carry into the earlier ones."""
    now.line, now.slot = now.line + 1, now.slot + 1 if now.slot + 1 < now.depth else 0
    while axis and now.index[axis] + 1 == now.counts[axis]:
        now.before -= now.index[axis] * now.strides[axis]
        now.index[axis] = 0
        axis -= 1
    now.index[axis] += 1
    now.before += now.strides[axis]


cdef int code_pass(Predictor* p, int axis, const real* cells, real* decoded) except -1 nogil:
    """Double the known cells along `axis`."""
    cdef Pass* now = &p.current
    cdef Py_ssize_t lines = begin_pass_along(p, axis), count = now.counts[p.grid.axes - 1], next_orders = 0
    cdef Orders orders
    now.ring = calloc(2 * now.depth * now.pitch + PADDING, sizeof(real))
    if not now.ring:
        raise MemoryError("there is no memory for the lines of a predicted tile")
    if lines * count >= FORGETTING_FROM:
        forget(p.out.tables if p.out else p.source.tables)
    memset(p.quantizer.weights, 0, sizeof(p.quantizer.weights))
    memset(&orders, 0, sizeof(orders))
    orders.span, p.steering.in_pass, p.steering.next_fit, p.steering.until_sample = SHORTEST_SPAN, 0, 0, 0
    if lines * count < 2 << SHORTEST_SPAN:
        # Weights could not repay their bits.
        p.steering.next_fit = p.steering.until_sample = lines * count
    while now.line < lines:
        if now.line * count >= next_orders:
            gather_errors(p, <real*>p.rows[ERRORS])
            follow_orders(p, &orders, (lines - now.line) * count)
            next_orders = now.line * count + (<Py_ssize_t>1 << orders.span)
        code_line(p, cells, decoded)
        next_line(now, p.grid.axes - 2)
    gather_errors(p, <real*>p.rows[ERRORS])
    free(now.ring)
    return 0


cdef class CellPredictor:
    """Codes one array of at least two axes by a `sketchtt.stt.predicted.Rule`. `marked` may be empty.

    The array of decoded cells must have room for 16 more, and begin with the first one.
    """

    cdef Predictor predictor
    cdef const uint8_t[::1] marked
    cdef char* workspace
    cdef double step, slack
    cdef bint keeps_zeros
    cdef int64_t axes[MOST_PASSES]
    cdef int64_t shares[MOST_PASSES]

    def __cinit__(self, shape, const uint8_t[::1] marked, rule):
        cdef Predictor* p = &self.predictor
        cdef Quantizer* q = &p.quantizer
        cdef Py_ssize_t k, cells = 1, length = shape[len(shape) - 1]
        cdef Py_ssize_t pitch = ((length + 3 * PADDING) & -PADDING) * sizeof(double)
        p.grid.axes = len(shape)
        for k in range(p.grid.axes - 1, -1, -1):
            p.grid.lengths[k], p.grid.strides[k], p.grid.spacings[k] = shape[k], cells, 1
            cells *= p.grid.lengths[k]
        self.marked, p.steering.cells = marked, cells
        p.marked = &marked[0] if marked.shape[0] else NULL
        q.low, q.high, q.centre, q.quantum = rule.low, rule.high, rule.centre, rule.quantum
        q.per_quantum = 1 / q.quantum if q.quantum else 0
        self.step, self.slack, self.keeps_zeros = rule.step, rule.slack, rule.keeps_zeros
        self.workspace = <char*>calloc((WORK_ROWS + 1) * pitch + 128, 1)
        if not self.workspace:
            raise MemoryError("there is no memory for the lines of a predicted tile")
        for k in range(WORK_ROWS):
            p.rows[k] = <char*>((<size_t>self.workspace + 127) & ~<size_t>63) + k * pitch
        p.contexts = <uint32_t*>(<char*>p.rows[WORK_ROWS - 1] + pitch)

    def __dealloc__(self):
        free(self.workspace)

    def encode(self, StreamWriter writer, const real[::1] cells, real[::1] decoded, double tolerance):
        """`cells` are NaN where they are marked. Their mean error is steered to within `tolerance`."""
        self.predictor.out, self.predictor.steering.tolerance = &writer.out, tolerance
        with nogil:
            choose_passes(&cells[0], self.predictor.grid, self.step, self.axes, self.shares)
            code_passes(self, &cells[0], &decoded[0])

    def decode(self, StreamReader reader, real[::1] decoded):
        """Return whether the passes were possible."""
        cdef bint is_possible
        self.predictor.source = &reader.source
        with nogil:
            is_possible = code_passes(self, <const real*>NULL, &decoded[0])
        return is_possible

    cdef void set_step(self, int64_t share) noexcept nogil:
        cdef Quantizer* q = &self.predictor.quantizer
        q.step = self.step * (<double>share / UNIT)
        if q.quantum:
            q.step = q.quantum * (2 * floor(q.step / (2 * q.quantum)) + 1)
        q.per_step, q.opening, q.snap, q.dry = 1 / q.step, 0, -1, 0
        if self.keeps_zeros:
            q.dry = (q.step - q.quantum) / 2
            q.opening, q.snap = q.dry + self.slack, 0.375 * q.dry


cdef int code_passes(CellPredictor coder, const real* cells, real* decoded) except -1 nogil:
    cdef Predictor* p = &coder.predictor
    cdef int k, passes = 0
    cdef int64_t axis, share = 0
    for k in range(p.grid.axes):
        while p.grid.spacings[k] < p.grid.lengths[k]:
            p.grid.spacings[k] *= 2
            passes += 1
    for k in range(passes - 1, -1, -1):
        axis = exchange(p, coder.axes[k])
        share += exchange(p, coder.shares[k] - share)
        if not (0 <= axis < p.grid.axes and p.grid.spacings[axis] > 1 and 0 < share <= UNIT):
            return False
        coder.set_step(share)
        code_pass(p, axis, cells, decoded)
    return True
