"""Inputs of which only some cells are known."""
