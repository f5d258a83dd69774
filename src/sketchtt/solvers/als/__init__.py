"""Proximal alternating least squares, on exact, sketched or sampled subproblems."""
