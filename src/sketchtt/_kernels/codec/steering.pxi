# What the encoder of a predicted tile decides as it goes: the weights of the taps, a shift of the predictions
# that keeps the mean, and when to decide again.


cdef struct Orders:
    int64_t has_changes, shift
    int64_t changes[TAPS]
    # They hold for at least two to the power of this many cells, or until the end of the pass.
    int64_t span


cdef struct Steering:
    TapFit fit
    # The cells of the tile, those coded so far, and those in this pass so far and when its next fit is due.
    Py_ssize_t cells, coded, in_pass, next_fit
    # The cells until the next sample.
    Py_ssize_t until_sample
    # The sum of the errors so far, and how far their mean may be from 0.
    double drift, tolerance


cdef enum:
    SHORTEST_SPAN = 10
    LONGEST_SPAN = 15
    # At least so many cells lie between the beginnings of two samples, and at most so many.
    SPARSEST_SAMPLING = 800


cdef inline Py_ssize_t sample_distance(const Steering* s) noexcept nogil:
    """A pass begins without weights, and so with the most samples."""
    return min(2 * SAMPLE + s.in_pass // 64 + s.coded // 4096, <Py_ssize_t>SPARSEST_SAMPLING)


cdef void order_weights(Steering* s, const Quantizer* q, Py_ssize_t left, Orders* orders) noexcept nogil:
    """Change the weights if that repays its bits within three spans, and the `left` cells of the pass."""
    cdef double saving, bits = 0
    cdef Py_ssize_t k
    orders.span = min(max(bit_length(s.in_pass | 1) - 1, <int>SHORTEST_SPAN), <int>LONGEST_SPAN)
    orders.has_changes = False
    if s.in_pass < s.next_fit:
        return
    s.next_fit = s.in_pass + (1 << orders.span)
    # The first samples of a pass outweigh those of the pass before.
    take_in_samples(&s.fit, 0.15 if 0 < s.in_pass < 2 << SHORTEST_SPAN else 2)
    saving = improve_weights(&s.fit, q.weights, orders.changes)
    for k in range(TAPS):
        bits += 2 * bit_length(llabs(orders.changes[k]) + 1)
    orders.has_changes = saving * min(left, <Py_ssize_t>3 << orders.span) > bits


cdef void order_shift(const Steering* s, const Quantizer* q, Orders* orders) noexcept nogil:
    """Push against the part of the drift that is neither harmless nor chance, and watch it closely."""
    cdef double cells = max(s.coded, s.cells // 8), horizon = cells / 64
    cdef double harmless = greater(0.4 * s.tolerance * cells, 0.5 * q.step * sqrt(s.coded))
    cdef double excess = s.drift - within(s.drift, -harmless, harmless)
    orders.shift = <int64_t>rint(UNIT * within(-excess * q.per_step / horizon, -0.5, 0.5))
    if s.tolerance < INFINITY:
        horizon *= 0.5 if fabs(s.drift) > 0.8 * harmless else 4
        orders.span = min(orders.span, max(bit_length(<uint64_t>horizon | 1) - 1, 8))
