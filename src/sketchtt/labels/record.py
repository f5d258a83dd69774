"""The public class, and its stored form."""

import os
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from sketchtt._support.archive import Archive, read_archive
from sketchtt._support.printable import printable, printable_errors
from sketchtt.labels import coding
from sketchtt.labels.packing import TooLargeError

VERSION = 2
_MEMBER = "labels"


@dataclass(frozen=True, eq=False, repr=False)
class Labels:
    """What a tensor's axes and values stand for, in the terms of NetCDF and xarray.

    Attributes
    ----------
    dims : tuple of str
        The name of each axis.
    coords : dict of str to numpy.ndarray
        The coordinates. One that is named after a dimension labels its slices.
    attrs : dict
        The attributes of the values, such as ``"units"``.
    name : str or None
        The name of the values.
    coord_dims : dict of str to tuple of str
        The dimensions of each coordinate. By default, the one of its name.
    coord_attrs : dict of str to dict
        The attributes of coordinates.
    coord_encoding : dict of str to dict
        The ``"units"`` and ``"calendar"`` in which a file counted a coordinate's dates.
    file_attrs : dict
        The attributes of the file or the Dataset that held the values.

    Examples
    --------
    >>> Labels(("day", "shop"), {"shop": ["north", "south"]}, {"units": "EUR"}, "sales")
    <Labels of sales [EUR]: day, shop (north to south)>
    """

    dims: tuple[str, ...]
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    coord_dims: dict[str, tuple[str, ...]] = field(default_factory=dict)
    coord_attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    coord_encoding: dict[str, dict[str, Any]] = field(default_factory=dict)
    file_attrs: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        dims = (self.dims,) if isinstance(self.dims, str) else tuple(self.dims)
        coords = {name: np.asarray(values) for name, values in self.coords.items()}
        coord_dims = {
            name: tuple(self.coord_dims.get(name, (name,) if values.ndim else ()))
            for name, values in coords.items()
        }
        known = set(dims)
        for name, along in coord_dims.items():
            if len(along) != coords[name].ndim or not known.issuperset(along):
                raise ValueError(
                    f"the coordinate {name!r} has shape {coords[name].shape} and lies along {along}, "
                    f"which does not suit the dimensions {dims}"
                )
        vars(self).update(dims=dims, coords=coords, coord_dims=coord_dims)

    @staticmethod
    @printable_errors()
    def load(path: str | os.PathLike[str]) -> "Labels | None":
        """Read the labels that `Fit.save` or ``sketchtt compress`` stored beside a train.

        Parameters
        ----------
        path : str or path-like
            The file, whose train `sketchtt.load` opens.

        Returns
        -------
        Labels or None
            ``None`` if the train has no labels.
        """
        return labels_from_archive(read_archive(path))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels):
            return NotImplemented
        return coding.are_equal(vars(self), vars(other))

    def __repr__(self) -> str:
        dims = ", ".join(map(self._describe, self.dims))
        return printable(f"<Labels of {caption(self) or 'values'}: {dims}>")

    def _repr_html_(self) -> str:
        return html_table("Labels", rows_of(self))

    def _describe(self, dim: str) -> str:
        return f"{dim} ({span(self, dim)})" if dim in self.coords else str(dim)


def caption(labels: Labels, coord: str | None = None) -> str:
    """Return the name and the units of the values, or of a dimension or coordinate."""
    name = labels.name if coord is None else coord
    return f"{'' if name is None else name} {units_of(labels, coord)}".strip()


def units_of(labels: Labels, coord: str | None = None) -> str:
    """Return the units of the values or of a coordinate in brackets, if there are any."""
    attrs = labels.attrs if coord is None else labels.coord_attrs.get(coord, {})
    return f"[{attrs['units']}]" if "units" in attrs else ""


def as_text(value: Any) -> str:
    """Write one value of a coordinate briefly."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value).removesuffix(" 00:00:00")


def span(labels: Labels, coord: str) -> str:
    """Return the first and the last value of a coordinate."""
    # The number in a variable that describes a map projection means nothing.
    if projection := labels.coord_attrs.get(coord, {}).get("grid_mapping_name"):
        return str(projection)
    values = labels.coords[coord].ravel()
    return " to ".join(map(as_text, values if len(values) < 2 else values[[0, -1]]))


def rows_of(labels: Labels) -> list[tuple[str, str]]:
    """Return what there is to show, as pairs of a heading and a text."""
    coords = [
        (f"{caption(labels, name)} ({', '.join(map(str, along))})".removesuffix(" ()"), span(labels, name))
        for name, along in labels.coord_dims.items()
    ]
    attrs = [(str(name), str(value)) for name, value in labels.attrs.items()]
    return [("values", caption(labels)), ("dimensions", ", ".join(map(str, labels.dims))), *coords, *attrs]


def html_table(title: str, rows: list[tuple[str, str]]) -> str:
    """Return a table in which all of it is text, whatever it holds."""
    body = "".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in rows)
    table = f"<caption>{escape(title)}</caption>{body}"
    # Notebooks would typeset what stands between dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{printable(table)}</table>'


def require_shape(labels: Labels, shape: tuple[int, ...]) -> None:
    """Refuse labels that belong to a tensor of another shape."""
    if len(labels.dims) != len(shape):
        raise ValueError(f"the labels name the dimensions {labels.dims}, but the shape is {shape}")
    for name, along in labels.coord_dims.items():
        wanted = tuple(shape[labels.dims.index(dim)] for dim in along)
        if labels.coords[name].shape != wanted:
            raise ValueError(f"the coordinate {name!r} has shape {labels.coords[name].shape}, not {wanted}")


def stored_members(labels: Labels | None) -> dict[str, np.ndarray]:
    """Return what an archive needs to hold `labels`."""
    if labels is None:
        return {}
    return {_MEMBER: np.frombuffer(labels_to_bytes(labels), np.uint8)}


def labels_from_archive(archive: Archive) -> Labels | None:
    """Return the labels in `archive`, or raise a ``ValueError`` that says what is wrong with them."""
    if _MEMBER not in archive.arrays:
        return None
    data, shape = archive.arrays[_MEMBER].tobytes(), tuple(archive.arrays["shape"].tolist())
    # The archive may have deflated them once more.
    return labels_from_bytes(data, shape, archive.path, min(len(data), os.path.getsize(archive.path)))


def labels_to_bytes(labels: Labels) -> bytes:
    """Return the stored form, which has a version of its own."""
    try:
        return coding.to_bytes(vars(labels), has_version=True)
    except TooLargeError as error:
        raise ValueError(f"the labels {error}; drop the largest coordinates or attributes") from None


@printable_errors()
def labels_from_bytes(data: bytes, shape: tuple[int, ...], path: str, stored: int | None = None) -> Labels:
    """Decode the labels of a tensor of this `shape`, or raise a ``ValueError`` that names their file.

    They take `stored` bytes of it, if that is not the length of `data`.
    """
    try:
        fields = dict(coding.from_bytes(data, stored or len(data)))
        if (version := fields.pop("version")) <= VERSION:
            _require_stored_types(fields)
            labels = Labels(**fields)
            require_shape(labels, shape)
            return labels
    except TooLargeError as error:
        raise ValueError(f"the labels in {path} {error}") from None
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ValueError(f"the labels in {path} are corrupt: {error}") from error
    raise ValueError(
        f"the labels in {path} are in version {version} of their format, which is newer than this "
        f"sketchtt reads (up to {VERSION}); upgrade sketchtt"
    )


def _require_stored_types(fields: dict[str, Any]) -> None:
    """Refuse what is never written, and would grow as `Labels` converts it or checks it."""
    if not all(isinstance(values, np.ndarray) for values in fields["coords"].values()):
        raise ValueError("a coordinate is not an array")
    if not all(isinstance(dims, tuple) for dims in (fields["dims"], *fields["coord_dims"].values())):
        raise ValueError("the names of dimensions are not a tuple")
