# A stored file must decode to the same bits everywhere. So these kernels are built without fused
# multiplication and addition, and what the decoder uses adds its terms in a fixed order.

from libc.math cimport copysign, fabs, fabsf, floor, ldexp, log2f, rint, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy, memset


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

ctypedef fused real:
    float
    double

# The type in which a tile's cells are held, which may be wider or narrower than that of its train.
ctypedef fused wide:
    float
    double

include "tables.pxi"
include "contexts.pxi"
include "trellis.pxi"
include "encoder.pxi"
include "decoder.pxi"
include "strips.pxi"
include "wavelet.pxi"
include "products.pxi"
include "fibres.pxi"
include "gaps.pxi"
include "cells.pxi"
include "statistics.pxi"
include "stamps.pxi"
