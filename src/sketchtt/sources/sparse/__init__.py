"""Sparse tensors. Time and memory follow their entries, never their cells."""
