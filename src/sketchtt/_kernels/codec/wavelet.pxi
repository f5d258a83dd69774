# The CDF 9/7 wavelet along the middle axis of an array, by lifting, with mirrored ends.
#
# Fibres are lifted side by side, one in each lane of a vector, so all builds do the same sums.

cdef extern from "vectors.h":
    # Cython tells the members of a fused type apart only by what they are declared as, which C never sees.
    ctypedef long double floats "vfloat"
    ctypedef long long doubles "vdouble"

ctypedef fused abreast:
    float
    double
    floats
    doubles

cdef enum:
    # So many vectors of fibres are read together, since memory is slow to give single lines.
    STRIP = 16
    # The rows to spare at either end of a band.
    BAND_MARGIN = 8
    # A band of this length is not split again.
    SHORTEST_BAND = 3

cdef double LOW_GAIN = 1.149604398860241
# The four lifts and the gains of the low and the high band; then the same for the inverse.
cdef double[2][6] FACTORS = [
    [-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971, LOW_GAIN, 1 / LOW_GAIN],
    [-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924, 1 / LOW_GAIN, LOW_GAIN],
]


cdef inline void lift(abreast* band, Py_ssize_t length, int parity, const abreast* factors) noexcept nogil:
    """Add to each row of this `parity` a multiple of its neighbours, then to the others, and both once more.

    The four steps share one sweep, each a row behind the one before.
    """
    cdef abreast first = factors[0], second = factors[1], third = factors[2], fourth = factors[3]
    cdef abreast once, twice, thrice, last_once, last_twice, last_thrice
    cdef Py_ssize_t row
    for row in range(1, 5):
        band[-row], band[length - 1 + row] = band[row], band[length - 1 - row]
    # Whatever these begin as reaches only the margin.
    last_once = last_twice = last_thrice = band[0]
    for row in range(-2 - parity, length + 3, 2):
        once = band[row] + first * (band[row - 1] + band[row + 1])
        twice = band[row - 1] + second * (last_once + once)
        thrice = last_once + third * (last_twice + twice)
        band[row - 2], band[row - 3] = thrice, last_twice + fourth * (last_thrice + thrice)
        last_once, last_twice, last_thrice = once, twice, thrice


cdef void transform_fibres(
    abreast* fibres, Py_ssize_t n, abreast* band, const abreast* factors, bint is_inverse
) noexcept nogil:
    """Each level works on the low `band` of the one before."""
    cdef abreast low = factors[4], high = factors[5]
    cdef Py_ssize_t length, half, row
    cdef int levels = 0, level
    while ((n - 1) >> levels) + 1 > SHORTEST_BAND:
        levels += 1
    memcpy(band, fibres, (((n - 1) >> levels) + 1 if is_inverse else n) * sizeof(abreast))
    for level in range(levels):
        length = ((n - 1) >> (levels - 1 - level if is_inverse else level)) + 1
        half = (length + 1) // 2
        if is_inverse:
            for row in range(half - 1, -1, -1):
                band[2 * row], band[2 * row + 1] = low * band[row], high * fibres[min(half + row, n - 1)]
        lift[abreast](band, length, not is_inverse, factors)
        if not is_inverse:
            for row in range(length // 2):
                fibres[half + row] = high * band[2 * row + 1]
            for row in range(half):
                band[row] = low * band[2 * row]
    memcpy(fibres, band, (n if is_inverse else ((n - 1) >> levels) + 1) * sizeof(abreast))


def wavelet(
    const real[:, :, ::1] source, real[:, :, ::1] out, bint is_inverse, Py_ssize_t first, Py_ssize_t stop
):
    """Transform the fibres `first` to `stop`. `out` may be `source`, or longer: absent rows are zero."""
    cdef Py_ssize_t given = source.shape[1], n = out.shape[1], inner = out.shape[2], count, k
    # Vectors would waste their lanes on a few fibres, and too much memory on very long ones.
    cdef Py_ssize_t width = sizeof(vfloat) // sizeof(real) if stop - first > 2 and n <= 1 << 17 else 1
    cdef Py_ssize_t vectors = min(<Py_ssize_t>STRIP, 1 + (1 << 14) // n, 1 + (inner - 1) // width)
    # Vectors that were a power of two apart would share a few sets of the cache.
    cdef Py_ssize_t pitch = (n | 1) * width
    cdef void* room = calloc((vectors + 1) * pitch + 2 * BAND_MARGIN * width + 64, sizeof(real))
    cdef real* strip = <real*>((<size_t>room + 63) & ~<size_t>63)
    cdef real* band = strip + vectors * pitch + BAND_MARGIN * width
    cdef real* fibres
    cdef real factors[6 * FLOAT_LANES]
    if not room:
        raise MemoryError("there is no memory for the wavelet transform")
    with nogil:
        for k in range(6 * width):
            factors[k] = <real>FACTORS[is_inverse][k // width]
        while first < stop:
            count = min(vectors * width, stop - first)
            if inner >= width:
                count = min(count, inner - first % inner)
            move_fibres(<real*>&source[0, 0, 0], given, inner, first, count, strip, pitch, width, False)
            for k in range((count + width - 1) // width):
                fibres = strip + k * pitch
                memset(fibres + given * width, 0, (n - given) * width * sizeof(real))
                if width == 1:
                    transform_fibres[real](fibres, n, band, factors, is_inverse)
                elif real is float:
                    transform_fibres[floats](<floats*>fibres, n, <floats*>band, <floats*>factors, is_inverse)
                else:
                    transform_fibres[doubles](
                        <doubles*>fibres, n, <doubles*>band, <doubles*>factors, is_inverse
                    )
            move_fibres(&out[0, 0, 0], n, inner, first, count, strip, pitch, width, True)
            first += count
    free(room)
