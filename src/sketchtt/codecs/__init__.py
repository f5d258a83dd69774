"""Codecs that store the chunks of a Zarr array as `sketchtt.compress` does.

`encoding` sets them up for an xarray Dataset. `ZarrCodec` needs Zarr 3, and `NumCodec` needs numcodecs.
Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sketchtt.codecs.datasets import encoding

if TYPE_CHECKING:
    from sketchtt.codecs.for_numcodecs import NumCodec
    from sketchtt.codecs.for_zarr import ZarrCodec

__all__ = ["NumCodec", "ZarrCodec", "encoding"]

_MODULES = {"NumCodec": "for_numcodecs", "ZarrCodec": "for_zarr"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
