"""The result of `compress` for several variables."""

from collections.abc import Iterator, Mapping
from typing import Any

from sketchtt._support.memory import format_bytes
from sketchtt._support.printable import printable
from sketchtt.api.compressed import Compressed
from sketchtt.api.stored import Stored, file_in
from sketchtt.engine.datasets import plain_bytes
from sketchtt.io.small_files.reading import dataset_in, has_one_array
from sketchtt.labels.record import html_table
from sketchtt.stt.file import File


class CompressedDataset(Stored, Mapping[str, Compressed]):
    """The variables, groups, dimensions and attributes of a data set, in their stored form.

    It maps the path of each variable, such as ``"T"`` or ``"model/sst"``, to a `Compressed`.

    Examples
    --------
    >>> import numpy as np, sketchtt as st, xarray as xr
    >>> given = xr.Dataset({"wave": ("x", np.sin(np.arange(900) / 50)), "count": ("x", np.arange(900))})
    >>> d = st.compress(given, max_error={"wave": 0.01})
    >>> d["wave"].max_error <= 0.01, d["count"].max_error
    (True, 0.0)
    """

    def __init__(self, data: bytes | File) -> None:
        """Open the bytes that `to_bytes` gave, or those of any ``.stt`` file."""
        self._file = file_in(data)
        self._dataset = dataset_in(self._file)
        self._variables = {variable.path: variable for variable in self._dataset.variables}

    def __getitem__(self, path: str) -> Compressed:
        if (variable := self._variables.get(str(path).strip("/"), self._variables.get(str(path)))) is None:
            raise KeyError(path)
        return Compressed._of_variable(self._dataset, variable)

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    # A mapping would compare its values, which are made anew each time.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def ratio(self) -> float:
        """The bytes of all variables as plain arrays of their stored types, over `nbytes`."""
        return sum(map(plain_bytes, self._dataset.variables)) / self.nbytes

    def to_xarray(self, group: str | None = None, **decoders: Any) -> Any:
        """Present one group as xarray would present that of the original.

        Parameters
        ----------
        group : str, optional
            Its path; by default, the root.
        **decoders
            Those of `xarray.open_dataset`, such as ``decode_times=False``.

        Returns
        -------
        xarray.Dataset
            A lazy one: only the tiles that hold the cells selected are decoded.
        """
        from sketchtt.io.to_xarray import as_xarray

        return as_xarray(self._dataset, (group or "").strip("/"), **decoders)

    def __repr__(self) -> str:
        errors = {path: float(f"{each.max_error:.3g}") for path, each in self.items() if each.max_error}
        sizes = f"nbytes={self.nbytes} ratio={self.ratio:.4g}"
        return printable(f"<CompressedDataset of {len(self)} variables {sizes} max_error={errors}>")

    def _repr_html_(self) -> str:
        rows = [("size", f"{format_bytes(self.nbytes)}, {self.ratio:.4g} times smaller")]
        for path, each in self.items():
            error = f"largest error {each.max_error:.4g}" if each.max_error else "exact"
            rows.append((path, f"{' × '.join(map(str, each.shape))} {each.dtype}, {error}".strip()))
        return html_table("CompressedDataset", rows)


def public_form(file: File) -> Compressed | CompressedDataset:
    return Compressed(file) if has_one_array(file) else CompressedDataset(file)
