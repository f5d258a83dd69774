"""Inputs, known to the solvers only by what they can do. `source` has the interfaces."""
