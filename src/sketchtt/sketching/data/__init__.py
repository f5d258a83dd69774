"""TensorSketch applied to dense blocks and to lists of entries."""
