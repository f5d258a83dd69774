"""Lexicographic order of sparse coordinates."""
