"""Cells converted between NumPy's types and the numbers of the CF conventions, without loss."""
