"""Hashes, sketching operators, Fourier plans and the mergeable ``Sketch``."""
