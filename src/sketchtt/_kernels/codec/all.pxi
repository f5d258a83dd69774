# A stored file must decode to the same bits everywhere. So these kernels are built without fused
# multiplication and addition, and what the decoder uses adds its terms in a fixed order.

from libc.math cimport (
    INFINITY, M_LN2, copysign, copysignf, fabs, fabsf, floor, floorf, ldexp, rint, rintf, sqrt,
)
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, llabs, malloc, realloc
from libc.string cimport memcpy, memmove, memset


cdef extern from "vectors.h" nogil:
    """
    #include <float.h>
    #if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 2
    #error "The codec needs each operation rounded as IEEE 754 prescribes."
    #endif
    """
    ctypedef double vdouble
    ctypedef float vfloat
    enum: DOUBLE_LANES, FLOAT_LANES
    double sum_floats(vfloat values)
    void prefetch(const void* address)


cdef extern from "lanes.h" nogil:
    ctypedef uint32_t vuint
    enum: INTEGER_LANES
    void prepare_lanes()
    vuint gather(const uint32_t* table, vuint places)
    vuint negative(vuint values)
    vuint float_bits(vuint values)
    vuint quotient(vuint dividends, vuint divisors)
    bint any_lane(vuint values)
    uint32_t highest_lane(vuint values)
    int refill(vuint* states, const uint16_t* words)
    int spill(vuint* states, vuint mask, uint16_t* end)
    int bit_length(uint64_t value)

prepare_lanes()

ctypedef fused real:
    float
    double

# The type in which a tile's cells are held, which may be wider or narrower than that of its train.
ctypedef fused wide:
    float
    double

include "arithmetic.pxi"
include "tables.pxi"
include "encoder.pxi"
include "decoder.pxi"
include "interpolation.pxi"
include "grid.pxi"
include "taps.pxi"
include "steering.pxi"
include "predictor.pxi"
include "trellis.pxi"
include "contexts.pxi"
include "arrays.pxi"
include "version_1.pxi"
include "strips.pxi"
include "wavelet.pxi"
include "products.pxi"
include "fibres.pxi"
include "gaps.pxi"
include "cells.pxi"
include "statistics.pxi"
include "stamps.pxi"
include "powers.pxi"
