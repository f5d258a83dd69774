# The pieces of S(G_>k ⊗ G_<k). Frequency is the last axis, so every loop is a vector loop along it.

ctypedef fused signal:
    float
    double
    float complex
    double complex

ctypedef fused spectral:
    float complex
    double complex


def count_sketch_core(
    const signal[:, :, :] core, const int32_t[::1] buckets, const double[::1] signs, signal[:, :, ::1] out
):
    """The mode product: ``out[a, b, buckets[i]] = sum of signs[i] * core[a, i, b]``.

    2 flops an entry of the core, and one write of `out`.
    """
    cdef Py_ssize_t a, i, b
    with nogil:
        for a in range(core.shape[0]):
            memset(&out[a, 0, 0], 0, out.shape[1] * out.shape[2] * sizeof(signal))
            for i in range(core.shape[1]):
                for b in range(core.shape[2]):
                    out[a, b, buckets[i]] = out[a, b, buckets[i]] + <signal>signs[i] * core[a, i, b]


cdef inline void multiply_complex(
    real* out, const real* first, const real* second, Py_ssize_t count, bint accumulate
) noexcept nogil:
    # Written out, because C's complex product guards against infinities and does not vectorise.
    cdef Py_ssize_t f
    cdef real re, im
    for f in range(count):
        re = first[2 * f] * second[2 * f] - first[2 * f + 1] * second[2 * f + 1]
        im = first[2 * f] * second[2 * f + 1] + first[2 * f + 1] * second[2 * f]
        out[2 * f] = out[2 * f] + re if accumulate else re
        out[2 * f + 1] = out[2 * f + 1] + im if accumulate else im


cdef inline void multiply_spectra(
    spectral* out, const spectral* first, const spectral* second, Py_ssize_t count, bint accumulate
) noexcept nogil:
    if sizeof(spectral) == 2 * sizeof(float):
        multiply_complex(<float*>out, <const float*>first, <const float*>second, count, accumulate)
    else:
        multiply_complex(<double*>out, <const double*>first, <const double*>second, count, accumulate)


def add_slicewise_product(
    const spectral[:, ::1] chain, const spectral[:, :, ::1] slices, spectral[:, ::1] out
):
    """``out[b, f] += sum over a of chain[a, f] * slices[a, b, f]``.

    8 flops and one read an entry of `slices`.
    """
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(slices.shape[0]):
            for b in range(slices.shape[1]):
                multiply_spectra(&out[b, 0], &chain[a, 0], &slices[a, b, 0], out.shape[1], True)


def face_split(const spectral[:, ::1] left, const spectral[:, ::1] right, spectral[:, :, ::1] out):
    """``out[a, b, f] = left[a, f] * right[b, f]``. 6 flops and one write an entry of `out`."""
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(left.shape[0]):
            for b in range(right.shape[0]):
                multiply_spectra(&out[a, b, 0], &left[a, 0], &right[b, 0], out.shape[2], False)
