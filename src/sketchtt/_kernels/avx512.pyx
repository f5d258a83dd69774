"""The vector kernels, compiled for AVX-512."""

include "vector_kernels.pxi"
