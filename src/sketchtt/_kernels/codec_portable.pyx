"""The kernels of the codec, compiled for any processor."""

include "codec/all.pxi"
