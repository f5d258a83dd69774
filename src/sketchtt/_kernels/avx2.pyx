"""The vector kernels, compiled for AVX2 and FMA."""

include "vector_kernels.pxi"
