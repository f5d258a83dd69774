"""Entries of a train at a batch of indices."""
