"""What the readers of scientific files return."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.long_integers import with_nan
from sketchtt._support.printable import printable_errors
from sketchtt.arrays import numeric_dtype
from sketchtt.arrays.conventions import Encoding
from sketchtt.arrays.decoding import DecodedArray
from sketchtt.labels import Labels


class _FileArray(DecodedArray):
    """Names its file if a read fails."""

    def __init__(self, path: Path, stored: Any, encoding: Encoding, chunks: tuple[int, ...] | None) -> None:
        super().__init__(stored, encoding)
        self._path, self.chunks = path, chunks

    @printable_errors()
    def __getitem__(self, index: Any) -> Any:
        try:
            return super().__getitem__(index)
        except (OSError, EOFError, RuntimeError, zlib.error) as error:
            raise ValueError(f"cannot read {self._path}, which may be damaged: {error}") from error


class LabelledArray(_FileArray):
    """An array that stays in its file, with its `labels`.

    Gaps are masked in what indexing gives, with NaN beneath the mask of floats. `numpy.asarray` gives NaN.
    """

    def __init__(
        self,
        path: Path,
        stored: Any,
        encoding: Encoding,
        labels: Labels,
        chunks: tuple[int, ...] | None = None,
        declares_nan: bool = False,
    ) -> None:
        super().__init__(path, stored, encoding, chunks)
        numeric_dtype(self.dtype, "it")
        self.labels, self.attrs, self.declares_nan = labels, self.attrs or labels.attrs, declares_nan

    def simplest(self) -> Any:
        # Solvers need only the mask.
        return _FileArray(self._path, self._stored, self._encoding, self.chunks).simplest()

    def __getitem__(self, index: Any) -> Any:
        block = super().__getitem__(index)
        if np.ndim(block) and np.ma.is_masked(block) and block.dtype.kind in "fc":
            return np.ma.array(block.filled(np.nan), mask=block.mask)
        return block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            return super().__array__(dtype, copy)
        values = super().__getitem__(...)
        return np.asarray(with_nan(values) if np.ma.is_masked(values) else values, dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self._path)!r}, shape={self.shape}, dtype={self.dtype})"
