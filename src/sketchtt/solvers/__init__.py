"""The proximal sweep, its subproblems, its starts and the SVD routes."""
