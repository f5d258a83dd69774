"""The kernels of the codec, compiled for AVX-512."""

include "codec/all.pxi"
