"""The result of `compress`."""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchtt._support.checks import Randomness, Seed
from sketchtt._support.memory import format_bytes
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.stored import Stored, file_in
from sketchtt.arrays import is_a
from sketchtt.engine.factorize import factorize
from sketchtt.io.datasets.labelling import labels_in
from sketchtt.io.datasets.mapped import whole
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.native_values import lazy_native_values
from sketchtt.io.datasets.roles import main_variables, only
from sketchtt.io.small_files.coded_cells import is_numeric
from sketchtt.io.small_files.reading import dataset_in, file_with, labels_of_array, reader_of
from sketchtt.io.variable import Variable
from sketchtt.labels import Labels
from sketchtt.labels.record import html_table, rows_of
from sketchtt.solvers.settings import Settings
from sketchtt.stt.file import File
from sketchtt.stt.reading import TileReader
from sketchtt.stt.request import mean_errors
from sketchtt.target import Target, checked_target
from sketchtt.train import TensorTrain

# The share of the stored error that `to_train` adds. The trains of several tiles have no small exact sum.
_ONE_TILE_SHARE, _TILED_SHARE = 0.005, 0.1
_EXACT_TOL = 1e-12


class Compressed(Stored):
    """An array in its stored form, as `compress` and `load` return it.

    Indexing works as on a NumPy array, and decodes only the tiles that it touches. Every machine decodes
    the same values, to the last bit, and the errors below were measured on them, over the known cells.

    If it came from a file or from xarray, it carries the other variables and the attributes with it.
    `sketchtt.CompressedDataset` opens its bytes with all of them.

    Examples
    --------
    >>> import sketchtt as st
    >>> c = st.compress(np.arange(60_000).reshape(200, 300), max_error=0)
    >>> c[3, :4]
    array([900, 901, 902, 903])
    """

    # The data set that it is a variable of, if any.
    _within: tuple[Dataset, StoredVariable] | None = None

    def __init__(self, data: bytes | File) -> None:
        """Open the bytes that `to_bytes` gave, or those of an ``.stt`` file."""
        self._file = file = file_in(data)
        if file.descriptions[0]:
            dataset = dataset_in(file)
            if dataset.main is None:
                raise ValueError(f"{file.name} has no main variable; open it as a CompressedDataset")
            self._within = dataset, main_variables(dataset)[0]

    @classmethod
    def _of_variable(cls, dataset: Dataset, variable: StoredVariable) -> "Compressed":
        compressed = cls.__new__(cls)
        compressed._within = dataset, variable
        return compressed

    @cached_property
    def _file(self) -> File:  # type: ignore[override]
        """A variable of several is saved with what it needs."""
        assert self._within is not None
        return file_with(only(*self._within), self._within[1].values.file)

    @cached_property
    def _reader(self) -> TileReader:
        return (
            reader_of(self._within[1]) if self._within else TileReader(self._file.arrays[0], self._file.cache)
        )

    @property
    def _cells(self) -> Any:
        """What reads text and dates in their own types too."""
        if self._within is None or is_numeric(self._within[1]):
            return self._reader
        values = lazy_native_values(self._within[1])
        return np.asarray(values) if is_a(values, "pandas") else values

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return self._reader.shape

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
        return self._cells.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile, which is the least that is decoded at a time."""
        return self._reader.chunks

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is a gap."""
        return self._reader.has_gaps

    @property
    def ratio(self) -> float:
        """The bytes of the data as a plain array of its stored type, over `nbytes`."""
        cell = self._within[1] if self._within else self._reader.array.header.dtype
        return self.size * cell.itemsize / self.nbytes

    @property
    def error(self) -> float:
        """The relative Frobenius error."""
        return mean_errors(self._reader.array)[0]

    @property
    def rmse(self) -> float:
        """The root-mean-square error, in the data's units."""
        return mean_errors(self._reader.array)[1]

    @property
    def max_error(self) -> float:
        """The largest error of any cell."""
        return self._reader.array.header.max_error

    @cached_property
    def labels(self) -> Labels | None:
        """The names, coordinates and attributes of the data, if it had any."""
        return labels_in(*self._within) if self._within else labels_of_array(self._file)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an array without axes has no length")
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        cells = self._cells[key]
        return cells[()] if isinstance(cells, np.ndarray) and not cells.ndim and key is not ... else cells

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
        if (cells := self._cells) is self._reader:
            return self._reader.outer([range(length) for length in self.shape], masked, workers)
        return np.ma.array(whole(cells)) if masked else whole(cells)

    def to_xarray(self) -> Any:
        """Present the data with its labels.

        Returns
        -------
        xarray.DataArray
            A lazy array: only the tiles that hold the cells selected are decoded.
        """
        from sketchtt.io.to_xarray import CompressedArray, as_data_array

        return as_data_array(CompressedArray(self), self.labels, self._within)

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
        array = self._reader.array
        if self._cells is not self._reader:
            raise TypeError(f"cells of type {self.dtype} have no train")
        share = _TILED_SHARE if sum(len(part.entries) for part in array.parts) > 1 else _ONE_TILE_SHARE
        usual = Target("rmse", share * self.rmse) if self.rmse else Target("tol", _EXACT_TOL)
        target = usual if tol is None else checked_target(tol=tol)
        settings = Settings(
            target, Randomness(rng), resolve_workers(workers), Progress(), time.perf_counter()
        )
        smooth = reader_of(self._within[1], False) if self._within else TileReader(array, is_corrected=False)
        return factorize(Variable(smooth), "auto", settings).train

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
