"""The codec for numcodecs, and so for arrays in Zarr's format 2."""

from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.codecs.chunks import decode_chunk, encode_chunk
from sketchtt.codecs.options import checked_options
from sketchtt.coding.settings import Level

abc: Any = import_optional("numcodecs.abc", "NumCodec")
compat: Any = import_optional("numcodecs.compat", "NumCodec")


class NumCodec(abc.Codec):
    """A compressor with the id ``"sketchtt"``. It must be given the numbers themselves, with no filter first.

    Parameters
    ----------
    max_error, rmse, tol : float, optional
        The goal, as for `sketchtt.compress`. Give one. Every chunk meets it, so the whole array does.
    bounds : (low, high), optional
        As for `sketchtt.compress`.
    missing : number or "none", optional
        The number that stands for a gap, such as xarray's ``_FillValue``. Cells that hold it come back
        exactly, and no others come back with it. Giving this also says that the stored numbers are the data
        itself. Until then, integers and arrays of one axis are stored without loss. `encoding` sets it.
    effort : {"fast", "default", "best"}, optional
        As for `sketchtt.compress`.
    """

    codec_id = "sketchtt"

    def __init__(
        self,
        *,
        max_error: float | None = None,
        rmse: float | None = None,
        tol: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        missing: float | str | None = None,
        effort: Level = "default",
    ) -> None:
        # numcodecs takes the public attributes as the configuration.
        self.__dict__.update(checked_options(max_error, rmse, tol, bounds, missing, effort).as_json())

    def encode(self, buf: Any) -> bytes:
        """Return the bytes for an array."""
        if not isinstance(buf, np.ndarray | np.generic):
            raise TypeError(
                f"sketchtt's codec takes an array of numbers, not {type(buf).__name__}; "
                "no other filter or compressor may come before it"
            )
        return encode_chunk(np.asarray(buf), checked_options(**vars(self)))

    def decode(self, buf: Any, out: Any = None) -> Any:
        """Return the array, in `out` if that is given."""
        return compat.ndarray_copy(decode_chunk(compat.ensure_bytes(buf), checked_options(**vars(self))), out)


NumCodec.__module__ = "sketchtt.codecs"
