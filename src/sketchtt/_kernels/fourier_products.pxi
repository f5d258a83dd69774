# The pieces of S(G_>k ⊗ G_<k). Frequency is the last axis, so every loop is a vector loop along it.


def count_sketch_core(
    const number[:, :, :] core, const int32_t[::1] buckets, const double[::1] signs, number[:, :, ::1] out
):
    """The mode product: ``out[a, b, buckets[i]] = sum of signs[i] * core[a, i, b]``.

    2 flops an entry of the core, and one write of `out`.
    """
    cdef Py_ssize_t a, i, b
    with nogil:
        for a in range(core.shape[0]):
            memset(&out[a, 0, 0], 0, out.shape[1] * out.shape[2] * sizeof(number))
            for i in range(core.shape[1]):
                for b in range(core.shape[2]):
                    out[a, b, buckets[i]] = out[a, b, buckets[i]] + signs[i] * core[a, i, b]


cdef inline void multiply_complex(
    double* out, const double* first, const double* second, Py_ssize_t count, bint accumulate
) noexcept nogil:
    # Written out, because C's complex product guards against infinities and does not vectorise.
    cdef Py_ssize_t f
    cdef double re, im
    for f in range(count):
        re = first[2 * f] * second[2 * f] - first[2 * f + 1] * second[2 * f + 1]
        im = first[2 * f] * second[2 * f + 1] + first[2 * f + 1] * second[2 * f]
        out[2 * f] = out[2 * f] + re if accumulate else re
        out[2 * f + 1] = out[2 * f + 1] + im if accumulate else im


def add_slicewise_product(
    const double complex[:, ::1] chain, const double complex[:, :, ::1] slices, double complex[:, ::1] out
):
    """``out[b, f] += sum over a of chain[a, f] * slices[a, b, f]``.

    8 flops and 16 bytes an entry of `slices`.
    """
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(slices.shape[0]):
            for b in range(slices.shape[1]):
                multiply_complex(
                    <double*>&out[b, 0], <const double*>&chain[a, 0], <const double*>&slices[a, b, 0],
                    out.shape[1], True,
                )


def face_split(
    const double complex[:, ::1] left, const double complex[:, ::1] right, double complex[:, :, ::1] out
):
    """``out[a, b, f] = left[a, f] * right[b, f]``. 6 flops and 16 bytes an entry of `out`."""
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(left.shape[0]):
            for b in range(right.shape[0]):
                multiply_complex(
                    <double*>&out[a, b, 0], <const double*>&left[a, 0], <const double*>&right[b, 0],
                    out.shape[2], False,
                )
