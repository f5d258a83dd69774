"""Tensor-train compression by proximal alternating least squares with TensorSketch."""
