"""Typed ``nogil`` loops. Callers check shapes and indices; nothing here does."""
