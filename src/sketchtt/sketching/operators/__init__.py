"""CountSketch and TensorSketch as public linear operators."""
