"""The vector kernels, compiled for any processor."""

include "vector_kernels.pxi"
