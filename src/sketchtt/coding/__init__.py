"""Tiles of data become trains, trains become bytes, and back."""
