# Operations on single numbers, in forms that compilers turn into one vector instruction each.


cdef inline real lesser(real a, real b) noexcept nogil:
    return a if a < b else b


cdef inline real greater(real a, real b) noexcept nogil:
    return a if a > b else b


cdef inline real within(real value, real low, real high) noexcept nogil:
    """NaN gives `low`."""
    return lesser(greater(value, low), high)


cdef inline real size_of(real value) noexcept nogil:
    return fabsf(value) if real is float else fabs(value)


cdef inline real with_sign_of(real size, real value) noexcept nogil:
    return copysignf(size, value) if real is float else copysign(size, value)


cdef inline real nearest(real value) noexcept nogil:
    return rintf(value) if real is float else rint(value)


cdef inline real whole_below(real value) noexcept nogil:
    return floorf(value) if real is float else floor(value)


cdef inline float rough_log2(float value) noexcept nogil:
    """Exact at powers of two, and linear between them."""
    cdef int32_t bits
    memcpy(&bits, &value, 4)
    return <float>(bits - (127 << 23)) * <float>(1.0 / (1 << 23))


cdef inline float near_log2(float number) noexcept nogil:
    """Within 0.001 for a number of at least 1, and exact at 1."""
    cdef int32_t bits
    cdef float rest
    memcpy(&bits, &number, 4)
    rest = <float>(bits & 0x7FFFFF) * <float>(1.0 / 0x800000)
    rest += rest * (<float>1 - rest) * (<float>0.4229 - <float>0.1562 * rest)
    return <float>((bits >> 23) - 127) + rest
