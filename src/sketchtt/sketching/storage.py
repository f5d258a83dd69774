"""The stored form of a sketch."""

import os
from collections.abc import Mapping

import numpy as np

from sketchtt._support.archive import Archive, write_archive
from sketchtt._support.magnitude import clamp_exponent
from sketchtt.sketching.contents import Contents
from sketchtt.sketching.data.fibres import FibreSums
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import LARGEST_INDEX, LARGEST_SIZE, PolynomialHash
from sketchtt.sketching.scheme import Scheme
from sketchtt.train.cores import CORE_TYPES

KIND = "sketch"
VERSION = 1

_PLANES = ("real", "imag")


def write_sketch(path: str | os.PathLike[str], contents: Contents) -> None:
    """Save a sketch atomically at `path`."""
    write_archive(path, KIND, VERSION, stored_members(contents))


def contents_from_archive(archive: Archive) -> Contents:
    """Return the sketch in `archive`, or raise a ``ValueError`` that says why there is none."""
    archive.require_version(VERSION)
    try:
        return contents_from_members(archive.arrays)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{archive.path} is corrupt: {error}") from error


def stored_members(contents: Contents) -> dict[str, np.ndarray]:
    """Return the named arrays that define a sketch."""
    scheme = contents.scheme
    hashes = [
        [[h.size, h.run, h.stride, *h.bucket_coefficients, *h.sign_coefficients] for h in hashes]
        for hashes in (scheme.inner, scheme.ends, scheme.probe)
    ]
    members = {
        "shape": np.array([length or -1 for length in scheme.grouping.shape], np.int64),
        "edges": np.array(scheme.grouping.edges, np.int64),
        "hashes": np.array(hashes, np.int64),
        "open_length": np.array(contents.open_length, np.int64),
        "exponent": np.array(contents.fibres.exponent, np.int64),
        "dtype": np.array("" if contents.dtype is None else contents.dtype.name),
    }
    rows = scheme.grouping.rows(contents.open_length)
    for name, plane in zip(_PLANES, contents.fibres.planes, strict=False):
        for number, (hashing, matrix) in enumerate(zip(scheme.hashings, plane, strict=True)):
            members[f"{name}_{number}"] = matrix[: hashing.shape(rows)[0]]
    return members


def contents_from_members(members: Mapping[str, np.ndarray]) -> Contents:
    """Rebuild a sketch from `stored_members`, checking all that a kernel would trust."""
    scheme = _scheme(*(_integers(members, name) for name in ("shape", "edges", "hashes")))
    open_length, exponent = (int(_integers(members, name)) for name in ("open_length", "exponent"))
    dtype_name = str(members["dtype"])
    dtype = {"": None, **{dtype.name: dtype for dtype in CORE_TYPES}}.get(dtype_name)
    if (dtype is None and dtype_name) or open_length < 0 or exponent != clamp_exponent(exponent):
        raise ValueError("its dtype, open_length or exponent is out of range")
    is_complex = "imag_0" in members or (dtype is not None and dtype.kind == "c")
    rows = scheme.grouping.rows(open_length)
    planes = [
        [members[f"{name}_{n}"] for n in range(len(scheme.hashings))] for name in _PLANES[: 1 + is_complex]
    ]
    for plane in planes:
        for number, (hashing, matrix) in enumerate(zip(scheme.hashings, plane, strict=True)):
            if (
                matrix.shape != hashing.shape(rows)
                or matrix.dtype.kind != "f"
                or not np.isfinite(matrix).all()
            ):
                raise ValueError(f"part {number} must be finite numbers of shape {hashing.shape(rows)}")
    if dtype is None and any(matrix.any() for plane in planes for matrix in plane):
        raise ValueError("it is marked as empty, but holds values")
    fibres = FibreSums(scheme.grouping, scheme.hashings, exponent, open_length)
    for number, plane in enumerate(planes):
        for out, matrix in zip(fibres.plane(number), plane, strict=True):
            out[...] = matrix
    return Contents(scheme, fibres, dtype, open_length)


def _integers(members: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if members[name].dtype.kind != "i":
        raise ValueError(f"its member {name!r} must hold integers")
    return members[name]


def _scheme(shape: np.ndarray, edges: np.ndarray, hashes: np.ndarray) -> Scheme:
    if shape.ndim != 1 or not shape.size or ((shape < 1) & (shape != -1)).any() or (shape < 0).sum() > 1:
        raise ValueError(f"{shape} is not a shape")
    if (
        edges.ndim != 1
        or edges.size < 2
        or (edges[0], edges[-1]) != (0, shape.size)
        or (np.diff(edges) < 1).any()
    ):
        raise ValueError(f"the edges {edges} do not divide {shape.size} modes into groups")
    grouping = Grouping(tuple(None if n < 0 else n for n in shape.tolist()), tuple(edges.tolist()))
    if (
        hashes.shape != (3, edges.size - 1, 10)
        or not 0 <= hashes.min() <= hashes.max() <= LARGEST_INDEX
        or not 1 <= hashes[..., :3].min() <= hashes[..., :3].max() <= LARGEST_SIZE
        or (hashes[..., 0] != hashes[:, :1, 0]).any()
        or max(grouping.sizes) > LARGEST_INDEX
    ):
        raise ValueError("its hashes are malformed")
    sets = (
        tuple(PolynomialHash(row[0], tuple(row[3:6]), tuple(row[6:]), row[1], row[2]) for row in rows)
        for rows in hashes.tolist()
    )
    return Scheme(grouping, *sets)
