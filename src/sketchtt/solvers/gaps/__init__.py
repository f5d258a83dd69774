"""Fitting a train to the known cells alone."""
