# Powers of two with the same bits on every machine, which the C library does not give.

cdef enum:
    DEGREE = 13


cdef inline double whole_power(double exponent) noexcept nogil:
    """Return ``2 ** exponent`` for an integer from -1022 to 1023."""
    # Adding 2 ** 52 leaves the biased exponent in the lowest bits.
    cdef double value = exponent + (1023.0 + 4503599627370496.0)
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    bits <<= 52
    memcpy(&value, &bits, 8)
    return value


def powers_of_two(double[::1] values):
    """``values = 2 ** values``, by Taylor's polynomial, to within two units in the last place."""
    cdef Py_ssize_t i, k
    cdef double terms[DEGREE + 1]
    cdef double exponent, whole, half, rest, power
    terms[0] = 1
    for k in range(1, DEGREE + 1):
        terms[k] = terms[k - 1] * 0.6931471805599453 / k
    with nogil:
        for i in range(values.shape[0]):
            exponent = within(values[i], -1100.0, 1100.0)
            whole = rint(exponent)
            rest, half, power = exponent - whole, rint(0.5 * whole), terms[DEGREE]
            for k in range(DEGREE):
                power = power * rest + terms[DEGREE - 1 - k]
            values[i] = power * whole_power(half) * whole_power(whole - half)
