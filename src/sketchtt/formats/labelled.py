"""What the readers of scientific files return."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.arrays import numeric_dtype
from sketchtt._support.arrays.conventions import Encoding
from sketchtt._support.arrays.decoding import DecodedArray
from sketchtt.labels import Labels


class LabelledArray(DecodedArray):
    """An array that stays in its file, with its `labels`.

    Gaps are masked in what indexing gives, and are NaN in what `numpy.asarray` gives.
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
        super().__init__(stored, encoding)
        numeric_dtype(self.dtype, "it")
        self.path, self.labels, self.attrs = path, labels, labels.attrs
        self.chunks, self.declares_nan = chunks, declares_nan

    def __getitem__(self, index: Any) -> Any:
        try:
            return super().__getitem__(index)
        except (OSError, EOFError, RuntimeError, zlib.error) as error:
            raise ValueError(f"cannot read {self.path}, which may be damaged: {error}") from error

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            return super().__array__(dtype, copy)
        values = self[...]
        if np.ma.is_masked(values):
            values = values.astype(np.promote_types(values.dtype, np.float32)).filled(np.nan)
        return np.asarray(values, dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r}, shape={self.shape}, dtype={self.dtype})"
