"""The result of `compress`."""

import math
import os
import time
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchtt._support.checks import Randomness, Seed
from sketchtt._support.files import atomic_path
from sketchtt._support.memory import format_bytes, require_memory
from sketchtt._support.printable import printable_errors
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.engine.factorize import factorize
from sketchtt.io.variable import Variable
from sketchtt.labels import Labels
from sketchtt.labels.record import html_table, labels_from_bytes, rows_of
from sketchtt.solvers.settings import Settings
from sketchtt.stt.container import Container, from_bytes
from sketchtt.stt.reading import TileReader
from sketchtt.target import Target, checked_target
from sketchtt.train import TensorTrain

# The share of the stored error that `to_train` adds. The trains of several tiles have no small exact sum.
_ONE_TILE_SHARE, _TILED_SHARE = 0.005, 0.1
_EXACT_TOL = 1e-12


class Compressed:
    """An array in its stored form, as `compress` and `load` return it.

    Indexing works as on a NumPy array, and decodes only the tiles that it touches. Every machine decodes
    the same values, to the last bit, and the errors below were measured on them, over the known cells.

    Examples
    --------
    >>> import sketchtt as st
    >>> c = st.compress(np.arange(60_000).reshape(200, 300), max_error=0)
    >>> c[3, :4]
    array([900, 901, 902, 903])
    """

    def __init__(self, data: bytes | Container) -> None:
        """Open the bytes that `to_bytes` gave, or those of an ``.stt`` file."""
        self._container = data if isinstance(data, Container) else from_bytes(bytes(memoryview(data)))
        self._header, self._reader = self._container.header, TileReader(self._container)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return self._header.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the data. Integers that have gaps come back as floats, which can hold NaN."""
        return self._reader.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile, which is the least that is decoded at a time."""
        return self._header.tile

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is a gap."""
        return self._header.has_gaps

    @cached_property
    def nbytes(self) -> int:
        """The size of the whole file, with its labels."""
        return self._container.nbytes

    @property
    def ratio(self) -> float:
        """The bytes of the data as a plain array of its type, over `nbytes`."""
        return self.size * self._header.dtype.itemsize / self.nbytes

    @property
    def error(self) -> float:
        """The relative Frobenius error."""
        return self._header.error

    @property
    def rmse(self) -> float:
        """The root-mean-square error, in the data's units."""
        return self._header.rmse

    @property
    def max_error(self) -> float:
        """The largest error of any cell."""
        return self._header.max_error

    @cached_property
    def labels(self) -> Labels | None:
        """The names, coordinates and attributes of the data, if it had any."""
        stored = self._header.labels
        return labels_from_bytes(stored, self.shape, self._container.name) if stored else None

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an array without axes has no length")
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return self._reader[key]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("compressed data cannot be read without a copy")
        return np.asarray(self.to_array(), dtype)

    def to_array(self, *, masked: bool = False, workers: int | None = None) -> np.ndarray:
        """Decode every cell.

        Parameters
        ----------
        masked : bool, optional
            Whether to return a masked array, in which integers with gaps keep their type.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        numpy.ndarray
            The data in its own axes and type. Gaps are NaN, unless they are masked.
        """
        return self._reader.outer([range(length) for length in self.shape], masked, workers)

    def to_xarray(self) -> Any:
        """Present the data with its labels.

        Returns
        -------
        xarray.DataArray
            A lazy array: only the tiles that hold the cells selected are decoded.
        """
        from sketchtt.io.to_xarray import CompressedArray, as_data_array

        return as_data_array(CompressedArray(self), self.labels)

    def to_train(self, *, tol: float | None = None, rng: Seed = 0, workers: int | None = None) -> TensorTrain:
        """Return a train in the data's axes, to compute with.

        It is decomposed from the stored tiles, without the corrections of single cells, so `max_error` does
        not hold for it. It has values in the gaps.

        Parameters
        ----------
        tol : float, optional
            Its relative distance from those tiles. By default that distance is at most a tenth of `error`.
        rng, workers : optional
            As for `decompose`.

        Returns
        -------
        TensorTrain
            In double precision. It may be much larger than the file.
        """
        share = _TILED_SHARE if len(self._container.entries) > 1 else _ONE_TILE_SHARE
        usual = Target("rmse", share * self.rmse) if self.rmse else Target("tol", _EXACT_TOL)
        target = usual if tol is None else checked_target(tol=tol)
        settings = Settings(
            target, Randomness(rng), resolve_workers(workers), Progress(), time.perf_counter()
        )
        return factorize(Variable(TileReader(self._container, is_corrected=False)), "auto", settings).train

    def to_bytes(self) -> bytes:
        """Return what `save` would write. ``Compressed(data)`` opens it again."""
        require_memory(2 * self.nbytes, "the bytes of the compressed data", "save it to a file")
        return b"".join(self._container.pieces())

    @printable_errors()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.stt`` file, which appears whole or not at all. `sketchtt.load` opens it.

        Parameters
        ----------
        path : str or path-like
            The exact name: no suffix is added, and an existing file is replaced.
        """
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            file.writelines(self._container.pieces())

    def __reduce__(self) -> tuple[Any, ...]:
        return Compressed, (self.to_bytes(),)

    def __repr__(self) -> str:
        return (
            f"<Compressed shape={self.shape} dtype={self.dtype} nbytes={self.nbytes} ratio={self.ratio:.4g} "
            f"rmse={self.rmse:.3g} max_error={self.max_error:.3g}>"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("data", f"{' × '.join(map(str, self.shape))} {self.dtype}{', with gaps' * self.has_gaps}"),
            ("size", f"{format_bytes(self.nbytes)}, {self.ratio:.4g} times smaller"),
            ("relative error", f"{self.error:.4g}"),
            ("RMSE", f"{self.rmse:.4g}"),
            ("largest error", f"{self.max_error:.4g}"),
        ]
        return html_table("Compressed", rows + (rows_of(self.labels) if self.labels else []))
