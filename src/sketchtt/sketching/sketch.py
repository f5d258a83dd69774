"""A linear summary of a tensor, built in pieces and decomposed later."""

import copy
import os
from collections.abc import Iterable, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np

from sketchtt._support.checks import Seed, generator, one_of
from sketchtt._support.threads import resolve_workers
from sketchtt.arrays import plain_array
from sketchtt.sketching.contents import Contents
from sketchtt.sketching.footprint import Footprint
from sketchtt.sketching.grouping import OPEN_TILE, Shape
from sketchtt.sketching.hashes import FAMILIES, LARGEST_INDEX
from sketchtt.sketching.scheme import Scheme, Sizes
from sketchtt.sketching.sizes import checked_modes, checked_size, widened
from sketchtt.sketching.storage import contents_from_members, stored_members, write_sketch
from sketchtt.sparse_tensor import as_sparse
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.scaling import split_number

DEFAULT_RANK = 20
# Its index is merged with those of up to four neighbouring cells before it is hashed.
_LONGEST_OPEN_MODE = LARGEST_INDEX // 4 - OPEN_TILE


class Sketch:
    """A summary of a tensor from which `decompose` makes a train without the data.

    It holds the TensorSketch of each mode's fibres, with small neighbouring modes taken as one, and a short
    independent sketch for estimating errors. It is linear in the tensor: blocks may come in any order and
    may overlap, and sketches made with the same arguments add, subtract and scale.

    Parameters
    ----------
    shape : sequence of int
        The mode sizes. One may be ``None``, for a mode whose length is not known yet.
    sketch_size : int, optional
        The rows m of an inner mode's sketch. The two end modes get a quarter as many, or 512 if that is
        more and m allows. Rank r needs ``m >= 2 * r**2``, and is near its best at ``16 * r**2``.
    rank : int or sequence of int, optional
        The ranks to size the sketch for; 20 if neither is given. If that sketch would be larger than the
        tensor, the tensor itself is kept. Beside `sketch_size`, the ranks that it must support.
    rng : int or numpy.random.Generator, optional
        The source of the hashes. Sketches that are to be merged need the same seed.
    hashes : {"contiguous", "independent"}, optional
        The family of hashes; see `TensorSketch`.

    Raises
    ------
    ValueError
        If `sketch_size` is too small for `rank`.
    MemoryError
        If the sketch and its fit need more memory than is free; see `memory_needed`.

    Examples
    --------
    >>> sketch = Sketch((40, 50, None), rank=3, rng=0)
    >>> for step in range(10):
    ...     _ = sketch.add(np.full((40, 50, 1), step))
    >>> sketch.shape, sketch.extent
    ((40, 50, None), (40, 50, 10))
    """

    # Leaves ``numpy.float64(2) * sketch`` to this class.
    __array_ufunc__ = None

    def __init__(
        self,
        shape: Iterable[int | None],
        sketch_size: int | None = None,
        *,
        rank: int | Sequence[int] | None = None,
        rng: Seed = None,
        hashes: str = "contiguous",
    ) -> None:
        one_of(hashes, "hashes", FAMILIES)
        sizes, bonds = _sizes(shape, sketch_size, rank)
        _footprint(sizes).require(widened(bonds))
        self._contents = Contents.empty(sizes.draw(generator(rng), hashes))

    @staticmethod
    def memory_needed(
        shape: Iterable[int | None],
        sketch_size: int | None = None,
        *,
        rank: int | Sequence[int] | None = None,
    ) -> int:
        """Return the most bytes that a sketch of real data and its fit would take, without making it.

        Parameters
        ----------
        shape : sequence of int
            The mode sizes. An open-ended mode counts as 32 slices.
        sketch_size, rank : optional
            As for `Sketch`. Without `rank`, the fit has the rank that `sketch_size` suits.

        Returns
        -------
        int
            The peak, with the sketch itself. Complex data takes up to three times as much.
        """
        sizes, bonds = _sizes(shape, sketch_size, rank)
        return _footprint(sizes).nbytes(widened(bonds))

    @property
    def shape(self) -> Shape:
        """The mode sizes as given, with ``None`` for an open-ended mode."""
        return self._contents.scheme.grouping.shape

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape of the tensor so far: an open-ended mode reaches to the last slice added."""
        return tuple(length or self._contents.open_length for length in self.shape)

    @property
    def sketch_size(self) -> int:
        """The number of rows of an inner mode's sketch."""
        return self._contents.scheme.sizes.inner

    @property
    def nbytes(self) -> int:
        """The memory that the sketch takes."""
        return self._contents.fibres.nbytes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the cores that it gives. The sums themselves are kept in double precision."""
        return np.dtype(float) if self._contents.dtype is None else self._contents.dtype

    def add(self, block: Any, offset: Sequence[int] | None = None, *, workers: int | None = None) -> "Sketch":
        """Add a block to the tensor.

        A block that is refused leaves the sketch as it was. If Ctrl-C stops the sums half way, the sketch
        refuses any further use.

        Parameters
        ----------
        block : array_like, sparse or TensorTrain
            Finite values, with as many modes as the sketch. They are added to what those cells hold. A train
            is sketched from its cores, and never expanded.
        offset : sequence of int, optional
            The index of the block's first cell. By default that is the origin, but on an open-ended mode the
            block follows the last slice so far.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        Sketch
            This sketch.
        """
        threads = resolve_workers(workers)
        contents = contents_of(self)
        add: Any
        data: Any
        if isinstance(block, TensorTrain):
            add, data, shape = contents.add_train, block.cores, block.shape
        elif (sparse := as_sparse(block)) is not None:
            add, data, shape = contents.add_sparse, sparse, sparse.shape
        else:
            add, data = contents.add_dense, plain_array(block, "the block")
            shape = data.shape
        if offset is None:
            offset = [contents.open_length if length is None else 0 for length in self.shape]
        corner, open_length = place_block(self.shape, shape, offset)
        if 0 in shape:
            return self
        sizes = contents.scheme.sizes
        if sizes.grouping.rows(open_length) > sizes.grouping.rows(contents.open_length):
            _footprint(sizes).require(widened(sizes.suited_bonds()), open_length, held=1)
        add(data, corner, open_length, threads)
        return self

    def copy(self) -> "Sketch":
        """Copy the sketch.

        Returns
        -------
        Sketch
            An independent sketch of the same tensor, with the same hashes.
        """
        return from_contents(copy.deepcopy(contents_of(self)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sketch atomically, for `load`.

        Parameters
        ----------
        path : str or path-like
            The file, which is a versioned ``.npz`` whatever its suffix.
        """
        write_sketch(path, contents_of(self))

    def __iadd__(self, other: "Sketch") -> "Sketch":
        if not isinstance(other, Sketch):
            return NotImplemented
        own, more = contents_of(self), contents_of(other)
        _require_same_hashes(own.scheme, more.scheme)
        if other is self:
            # Scaling moves the exponent, where repeated doubling of the sums would overflow.
            own.scale(2)
        elif more.dtype is not None:
            own.include(more.fibres, more.dtype, more.open_length, is_shared=True)
        return self

    def __add__(self, other: "Sketch") -> "Sketch":
        return self.copy().__iadd__(other) if isinstance(other, Sketch) else NotImplemented

    def __radd__(self, other: int) -> "Sketch":
        """Let ``sum(sketches)`` start from 0."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: "Sketch") -> "Sketch":
        if not isinstance(other, Sketch):
            return NotImplemented
        _require_same_hashes(self._contents.scheme, other._contents.scheme)
        return (-other).__iadd__(self)

    def __isub__(self, other: "Sketch") -> "Sketch":
        return self.__iadd__(-other) if isinstance(other, Sketch) else NotImplemented

    def __neg__(self) -> "Sketch":
        return self * -1

    def __mul__(self, factor: complex) -> "Sketch":
        if not isinstance(factor, Number):
            return NotImplemented
        return self._scaled(*split_number(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Sketch":
        if not isinstance(divisor, Number):
            return NotImplemented
        # The inverse of a tiny divisor would overflow.
        mantissa, power = split_number(divisor)
        return self._scaled(1 / mantissa, -power)

    def __getstate__(self) -> dict[str, np.ndarray]:
        return stored_members(contents_of(self))

    def __setstate__(self, members: dict[str, np.ndarray]) -> None:
        self._contents = contents_from_members(members)

    def __repr__(self) -> str:
        return f"Sketch(shape={self.shape}, sketch_size={self.sketch_size}, nbytes={self.nbytes})"

    def _scaled(self, factor: complex, power: int) -> "Sketch":
        scaled = self.copy()
        scaled._contents.scale(factor, power)
        return scaled


def from_contents(contents: Contents) -> Sketch:
    """Return the sketch that owns `contents`."""
    sketch = Sketch.__new__(Sketch)
    sketch._contents = contents
    return sketch


def contents_of(sketch: Sketch) -> Contents:
    """Return what `sketch` holds, if that can be trusted."""
    if sketch._contents.is_interrupted:
        raise RuntimeError(
            "an update of this sketch was interrupted, and may be half done; "
            "load a saved copy or sketch the data again"
        )
    return sketch._contents


def place_block(shape: Shape, block_shape: tuple[int, ...], offset: Any) -> tuple[tuple[int, ...], int]:
    """Check that a block lies within `shape`. Return its offset, and where it ends on an open-ended mode."""
    if len(block_shape) != len(shape):
        raise ValueError(
            f"the block has shape {block_shape}, but the sketch has {len(shape)} modes; "
            "a single slice needs its axis of length 1"
        )
    corner = (0,) * len(shape) if offset is None else tuple(offset) if isinstance(offset, Iterable) else ()
    if len(corner) != len(shape) or not all(
        isinstance(start, Integral) and int(start) >= 0 for start in corner
    ):
        raise ValueError(f"offset must be {len(shape)} non-negative integers, not {offset!r}")
    corner = tuple(int(start) for start in corner)
    open_length = 0
    for mode, (start, side, length) in enumerate(zip(corner, block_shape, shape, strict=True)):
        if start + side > (length or _LONGEST_OPEN_MODE):
            raise ValueError(
                f"a block of shape {block_shape} at offset {corner} ends at {start + side} on mode {mode}, "
                f"beyond the size {length or _LONGEST_OPEN_MODE} of that mode"
            )
        if length is None:
            open_length = start + side
    return corner, open_length


def _sizes(shape: Any, sketch_size: Any, rank: Any) -> tuple[Sizes, Sequence[int]]:
    """Return the sizes that a user asks for, and the ranks between groups at which they will be fitted."""
    lengths = checked_modes(shape, may_be_open=True)
    if lengths.count(None) > 1:
        raise ValueError(f"only one mode may be open-ended (None), but the shape is {lengths}")
    ranks = feasible_ranks([n or LARGEST_INDEX for n in lengths], DEFAULT_RANK if rank is None else rank)
    if sketch_size is None:
        sizes = Sizes.for_rank(lengths, ranks).or_whole()
    else:
        sizes = Sizes.given(lengths, checked_size(sketch_size, sum(n or OPEN_TILE for n in lengths)))
        if rank is None:
            return sizes, sizes.suited_bonds()
        sizes.require_support(ranks)
    return sizes, sizes.bond_ranks(ranks)


def _footprint(sizes: Sizes) -> Footprint:
    # The fit works on a scaled copy.
    return Footprint(sizes, resolve_workers(None), copies=2)


def _require_same_hashes(first: Scheme, second: Scheme) -> None:
    if first.grouping.shape != second.grouping.shape:
        reason = f"their shapes differ: {first.grouping.shape} and {second.grouping.shape}"
    elif first.sizes.inner != second.sizes.inner:
        reason = f"their sketch sizes differ: {first.sizes.inner} and {second.sizes.inner}"
    elif first.sizes != second.sizes:
        reason = "they were sized differently; give both the same sketch_size or the same rank"
    elif first != second:
        reason = "their hashes differ; make both with the same seed (rng) and the same family of hashes"
    else:
        return
    raise ValueError(f"the sketches cannot be merged, because {reason}")
