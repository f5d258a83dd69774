"""TT-SVD, taken from the data itself or from a sketch and a projection."""
