"""The names, coordinates and attributes that come with a tensor."""

from sketchtt.labels.record import Labels

__all__ = ["Labels"]
