"""Products, QR, truncated SVD and subspace iteration on plain matrices."""
