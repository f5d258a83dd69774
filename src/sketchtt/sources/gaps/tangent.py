"""The tangent space of a train: the sums of trains that differ from it in one core each.

A projection on it has the size of the train, and takes one read for all cores. It is meant for residuals,
which need only single precision.
"""

from typing import NamedTuple, Self

import numpy as np

from sketchtt._support.tiling import Box
from sketchtt.sources.source import Contractions
from sketchtt.train.cores import Cores, core_times, times_core
from sketchtt.train.orthogonal import move_center
from sketchtt.train.ranks import middle_bond


class TangentSpace(NamedTuple):
    """One train in two forms: left-orthogonal, and right-orthogonal."""

    lefts: Cores
    rights: Cores


def right_orthogonal(cores: Cores, workers: int) -> Cores:
    cores = list(cores)
    move_center(cores, len(cores) - 1, 0, workers)
    return cores


def left_orthogonal(cores: Cores, workers: int) -> Cores:
    cores = list(cores)
    move_center(cores, 0, len(cores) - 1, workers)
    return cores


def tangent_space(rights: Cores, dtype: np.dtype, workers: int) -> TangentSpace:
    """Return the tangent space at a right-orthogonal train, in `dtype`."""
    forms = left_orthogonal(rights, workers), rights
    return TangentSpace(*([np.array(core, dtype, order="C") for core in cores] for cores in forms))


class Tangent:
    """A tensor's projection on a `space`, summed box by box.

    Entry k of `sums` is the tensor contracted with the left cores before k and the right cores after it.
    """

    def __init__(self, space: TangentSpace) -> None:
        self.space = space
        self.sums = [np.zeros(core.shape, core.dtype) for core in space.lefts]

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.sums)

    def add_box(self, cells: np.ndarray, box: Box) -> None:
        """Add contiguous `cells`. That takes two products with them, at the bond nearest their middle."""
        lefts, rights, sums = (in_box(cores, box) for cores in (*self.space, self.sums))
        if not cells.flags.c_contiguous:
            cells = cells.T
            rights, lefts, sums = ([core.T for core in cores[::-1]] for cores in (lefts, rights, sums))
        split = middle_bond(cells.shape)
        before = _frames([core.conj() for core in lefts[:split]])
        after = _frames([core.conj().T for core in rights[: split - 1 : -1]], is_mirrored=True)
        matrix = cells.reshape(len(before[-1]), -1)
        part = matrix @ after[-1]
        for k in reversed(range(split)):
            part = part.reshape(len(before[k]), -1)
            sums[k] += (before[k].T @ part).reshape(sums[k].shape)
            if k:
                part = part @ rights[k].reshape(len(rights[k]), -1).conj().T
        part = before[-1].T @ matrix
        for k, frame in enumerate(after[-2::-1], split):
            part = part.reshape(-1, len(frame))
            sums[k] += (part @ frame).reshape(sums[k].shape)
            if k < len(sums) - 1:
                part = lefts[k].reshape(len(part), -1).conj().T @ part

    def add_train(self, cores: Cores, weight: float) -> None:
        """Add a train times `weight`."""
        afters = [np.ones((1, 1), cores[0].dtype)]
        for core, right in zip(cores[:0:-1], self.space.rights[:0:-1], strict=True):
            rows = right.reshape(len(right), -1)
            afters.append(core_times(core, afters[-1], 1).reshape(len(core), -1) @ rows.conj().T)
        before = weight * afters[0]
        for core, left, part, after in zip(cores, self.space.lefts, self.sums, afters[::-1], strict=True):
            columns = times_core(before, core, 1).reshape(-1, core.shape[2])
            part += (columns @ after).reshape(part.shape)
            before = left.reshape(len(columns), -1).conj().T @ columns

    def merge(self, other: Self) -> None:
        for part, more in zip(self.sums, other.sums, strict=True):
            part += more

    def vector(self) -> "TangentVector":
        """Return the projection itself, which takes over the memory of the sums."""
        for part, core in zip(self.sums[:-1], self.space.lefts, strict=False):
            # The next term covers what lies along the left core.
            columns, basis = part.reshape(-1, core.shape[2]), core.reshape(-1, core.shape[2])
            columns -= basis @ (basis.conj().T @ columns)
        return TangentVector(self.space, self.sums)


class TangentVector(NamedTuple):
    """The sum of the trains that have left cores, then one of the `changes`, and then right cores."""

    space: TangentSpace
    changes: Cores

    def contractions(self) -> Contractions:
        return _TangentContractions(self)

    def overlap(self, cores: Cores) -> float:
        """Return the real part of the inner product with a train."""
        return float(np.vdot(cores[0], self.contractions().around(cores, 0)).real)


class _TangentContractions(Contractions):
    """A product is a pair: for the terms whose change lies within it, and for the others."""

    def __init__(self, vector: TangentVector) -> None:
        (self._lefts, self._rights), self._changes = vector
        self._dtype = self._changes[0].dtype
        empty = np.array([0, 1], self._dtype).reshape(2, 1, 1)
        super().__init__(empty, empty)

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        columns = core.astype(self._dtype).reshape(-1, core.shape[2]).conj().T
        return np.stack([columns @ part for part in self._through(product, k)])

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        rows = core.astype(self._dtype).reshape(len(core), -1).conj().T
        left, right, change = (
            cores[k].reshape(-1, product.shape[1]) for cores in (self._lefts, self._rights, self._changes)
        )
        parts = left @ product[0] + change @ product[1], right @ product[1]
        return np.stack([part.reshape(-1, len(rows)) @ rows for part in parts])

    def around(self, cores: Cores, k: int) -> np.ndarray:
        left, right = self.sides(cores, k)
        changed, unchanged = self._through(left, k)
        return (changed @ right[1] + unchanged @ right[0]).reshape(cores[k].shape)

    def _through(self, product: np.ndarray, k: int) -> list[np.ndarray]:
        left, right, change = (
            cores[k].reshape(product.shape[2], -1) for cores in (self._lefts, self._rights, self._changes)
        )
        parts = product[0] @ right + product[1] @ change, product[1] @ left
        return [part.reshape(-1, self._changes[k].shape[2]) for part in parts]


def in_box(cores: Cores, box: Box) -> Cores:
    """Return views of the cores that give the cells of `box`."""
    return [core[:, side] for core, side in zip(cores, box, strict=True)]


def values_in(cores: Cores, box: Box, is_fortran: bool = False) -> np.ndarray:
    """Return the cells of a train in `box`. Its cores must be in range, as orthogonal ones are."""
    if is_fortran:
        return values_in([core.T for core in cores[::-1]], box[::-1]).T
    cores = in_box(cores, box)
    shape = [core.shape[1] for core in cores]
    split = middle_bond(shape)
    right = _frames([core.T for core in cores[: split - 1 : -1]], is_mirrored=True)[-1]
    return (_frames(cores[:split])[-1] @ right.T).reshape(shape)


def _frames(cores: Cores, is_mirrored: bool = False) -> list[np.ndarray]:
    """Return the products of none, one and more cores, with a row for each cell.

    The last index runs fastest, or the first if the cores are those of a mirror image.
    """
    frames = [np.ones((1, 1), cores[0].dtype)]
    for core in cores:
        if is_mirrored:
            frame = (core.T.reshape(-1, len(core)) @ frames[-1].T).reshape(core.shape[2], -1).T
        else:
            frame = (frames[-1] @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        frames.append(frame)
    return frames
