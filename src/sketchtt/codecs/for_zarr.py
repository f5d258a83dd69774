"""The codec for arrays in Zarr's format 3."""

import asyncio
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.codecs.chunks import decode_chunk, encode_chunk
from sketchtt.codecs.options import Options, checked_options
from sketchtt.coding.settings import Level
from sketchtt.stt.header import checked_dtype

abc: Any = import_optional("zarr.abc.codec", "ZarrCodec", "'zarr>=3'")

_NAME = "sketchtt"
# Filters hand on flat arrays. Later versions of Zarr hide that behind a view with the chunk's shape.
_RESHAPES_FILTERED = not import_optional("zarr", "ZarrCodec").__version__.startswith(("3.0.", "3.1."))


@dataclass(frozen=True, kw_only=True)
class ZarrCodec(abc.ArrayBytesCodec):
    """A codec named ``"sketchtt"``, to pass as the ``serializer`` of an array.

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

    max_error: float | None = None
    rmse: float | None = None
    tol: float | None = None
    bounds: tuple[float | None, float | None] | None = None
    missing: float | str | None = None
    effort: Level = "default"

    is_fixed_size = False

    def __post_init__(self) -> None:
        plain: dict[str, Any] = {"missing": None, **self._options().as_json()}
        for name, value in plain.items():
            object.__setattr__(self, name, tuple(value) if name == "bounds" else value)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ZarrCodec":
        """Return the codec that an array's metadata describes."""
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        """Return the codec's entry in an array's metadata."""
        return {"name": _NAME, "configuration": self._options().as_json()}

    def evolve_from_array_spec(self, array_spec: Any) -> "ZarrCodec":
        """Refuse an array that cannot be stored, before any of it is written."""
        self._options().fill_value(checked_dtype(_dtype_of(array_spec)))
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        """The size of a chunk depends on its values."""
        raise NotImplementedError

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        cells, dtype = np.asarray(chunk_array.as_numpy_array()), _dtype_of(chunk_spec)
        if cells.shape != tuple(chunk_spec.shape) or cells.dtype.name != dtype.name:
            raise ValueError(
                f"sketchtt's codec was given {cells.dtype} of shape {cells.shape} for a chunk of {dtype} "
                f"of shape {chunk_spec.shape}; remove the filter that comes before it"
            )
        unwritten: Any = np.array(chunk_spec.fill_value).astype(dtype)[()]
        owner = cells.base if _RESHAPES_FILTERED else None
        was_flat = isinstance(owner, np.ndarray) and owner.shape == (cells.size,)
        cells = cells.astype(dtype, copy=False)
        data = await asyncio.to_thread(encode_chunk, cells, self._options(), unwritten, was_flat)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        cells = await asyncio.to_thread(decode_chunk, chunk_bytes.to_bytes(), self._options())
        if (cells.shape, cells.dtype.name) != (tuple(chunk_spec.shape), _dtype_of(chunk_spec).name):
            raise ValueError(
                f"a chunk holds {cells.dtype} of shape {cells.shape}, but the array's chunks are "
                f"{_dtype_of(chunk_spec)} of shape {chunk_spec.shape}"
            )
        return chunk_spec.prototype.nd_buffer.from_numpy_array(cells)

    def _options(self) -> Options:
        return checked_options(self.max_error, self.rmse, self.tol, self.bounds, self.missing, self.effort)


def _dtype_of(spec: Any) -> np.dtype:
    # Zarr 3.0 gives NumPy's type, and later versions one of their own.
    return spec.dtype if isinstance(spec.dtype, np.dtype) else spec.dtype.to_native_dtype()


ZarrCodec.__module__ = "sketchtt.codecs"
