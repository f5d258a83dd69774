"""The kernels of the codec, compiled for AVX2."""

include "codec/all.pxi"
