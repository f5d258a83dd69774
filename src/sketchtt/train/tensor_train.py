"""The public class. It checks arguments; the mathematics is in the modules beside it."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike

from sketchtt._support.checks import Seed, generator, one_of
from sketchtt._support.memory import require_memory
from sketchtt._support.optional import import_optional
from sketchtt.train import arithmetic, display, indexing, orthogonal, projection, rounding, splitting, storage
from sketchtt.train.cores import (
    Cores,
    checked_cores,
    checked_shape,
    checked_type,
    completed_shape,
    constant_cores,
    numeric_array,
    random_cores,
    ranks_of,
    shape_of,
)
from sketchtt.train.cross.solve import MAX_CALLS, cross_cores
from sketchtt.train.expansion import entries
from sketchtt.train.products import elementwise
from sketchtt.train.ranks import checked_limits, count_parameters, feasible_ranks, optional_tolerance
from sketchtt.train.scaling import frobenius


class TensorTrain:
    """A tensor held as a chain of cores: entry ``[i, j, ...]`` is ``cores[0][:, i] @ cores[1][:, j] @ ...``.

    Indexing follows NumPy and returns arrays or scalars. ``+``, ``-`` and ``*`` act elementwise between
    trains of one shape or with a number, ``/`` with a number; they return new trains and never round.

    Parameters
    ----------
    cores : iterable of array_like
        Finite arrays shaped ``(r[k], n[k], r[k + 1])``, with first and last rank 1: a list as teneva uses,
        a TensorLy ``TTTensor``, or another train. They are copied into one of float32, float64, complex64
        and complex128; integers become float64.

    Attributes
    ----------
    cores : list of numpy.ndarray
        The cores, C-contiguous and shared with no other train.

    Examples
    --------
    >>> tt = TensorTrain([[[[1], [2]]], [[[3], [4], [5]]]])
    >>> tt[1]
    array([ 6.,  8., 10.])
    """

    # NumPy then leaves `scalar * train` to us, and no ufunc expands a train by accident.
    __array_ufunc__ = None

    def __init__(self, cores: "Iterable[ArrayLike] | TensorTrain") -> None:
        self.cores: list[np.ndarray] = checked_cores(cores.cores if isinstance(cores, TensorTrain) else cores)

    @classmethod
    def ones(cls, shape: Sequence[int], dtype: DTypeLike = float) -> "TensorTrain":
        """Make the train of rank 1 that has 1 in every cell.

        Parameters
        ----------
        shape : sequence of int
            The d mode sizes.
        dtype : dtype, default float64
            float32, float64, complex64 or complex128.

        Returns
        -------
        TensorTrain
        """
        return cls(constant_cores(checked_shape(shape, "shape"), 1, checked_type(dtype)))

    @classmethod
    def random(
        cls, shape: Sequence[int], rank: int | Sequence[int], *, dtype: DTypeLike = float, rng: Seed = None
    ) -> "TensorTrain":
        """Make a train of Gaussian cores, scaled so that each cell has mean 0 and variance 1.

        Parameters
        ----------
        shape : sequence of int
            The d mode sizes.
        rank : int or sequence of int
            One integer, d − 1 inner ranks, or d + 1 ranks. Each is lowered to what the shape can carry.
        dtype : dtype, default float64
            float32, float64, complex64 or complex128.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        TensorTrain
        """
        sizes, target = checked_shape(shape, "shape"), checked_type(dtype)
        ranks = feasible_ranks(sizes, rank)
        require_memory(4 * count_parameters(sizes, ranks) * target.itemsize, "this random train")
        return cls(random_cores(sizes, ranks, target, generator(rng)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The d mode sizes."""
        return shape_of(self.cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The d + 1 ranks, which begin and end with 1."""
        return ranks_of(self.cores)

    @property
    def ndim(self) -> int:
        """The order, d."""
        return len(self.cores)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the cores and of the entries."""
        return self.cores[0].dtype

    @property
    def size(self) -> int:
        """The number of cells in the expanded tensor."""
        return math.prod(self.shape)

    @property
    def n_parameters(self) -> int:
        """The number of values in the cores."""
        return count_parameters(self.shape, self.ranks)

    @property
    def nbytes(self) -> int:
        """The bytes that the cores take."""
        return self.n_parameters * self.dtype.itemsize

    def to_array(self) -> np.ndarray:
        """Expand the train.

        Returns
        -------
        numpy.ndarray
            A new array in C order.

        Raises
        ------
        MemoryError
            If it would not fit. The message gives the size, and nothing is allocated.
        """
        return indexing.select(self.cores, ...)

    def to_tensorly(self) -> Any:
        """Copy the train to TensorLy, on its active backend.

        Returns
        -------
        tensorly.tt_tensor.TTTensor
        """
        tensorly = import_optional("tensorly", "converting a train to TensorLy")
        return tensorly.tt_tensor.TTTensor([tensorly.tensor(core.copy()) for core in self.cores])

    def astype(self, dtype: DTypeLike) -> "TensorTrain":
        """Copy the train in another type.

        Parameters
        ----------
        dtype : dtype
            float32, float64, complex64 or complex128. A complex train cannot become real.

        Returns
        -------
        TensorTrain
        """
        target = checked_type(dtype)
        if self.dtype.kind == "c" and target.kind != "c":
            raise TypeError(f"converting a {self.dtype} train to {target} would drop its imaginary part")
        return TensorTrain(arithmetic.convert(self.cores, target))

    def conj(self) -> "TensorTrain":
        """Conjugate every entry.

        Returns
        -------
        TensorTrain
        """
        return TensorTrain([core.conj() for core in self.cores])

    def norm(self) -> float:
        """Compute the Frobenius norm, in O(d·n·r³).

        ``(a - b).norm()`` is accurate to the rounding error of `a` and `b`, not to its square root.

        Returns
        -------
        float
            Infinite if the norm is beyond the range of a float.
        """
        return orthogonal.norm(self.cores)

    def dot(self, other: "TensorTrain") -> float | complex:
        """Compute the inner product, conjugating this train as `numpy.vdot` does its first argument.

        Parameters
        ----------
        other : TensorTrain
            A train of the same shape. It is not conjugated.

        Returns
        -------
        float or complex
        """
        if not isinstance(other, TensorTrain):
            raise TypeError(f"dot needs another TensorTrain, not {type(other).__name__}")
        return arithmetic.inner_product(self.cores, other.cores)

    def sum(
        self,
        axis: int | Sequence[int] | None = None,
        dtype: DTypeLike | None = None,
        out: None = None,
        keepdims: bool = False,
    ) -> "TensorTrain | float | complex":
        """Sum over axes. `numpy.sum` calls this.

        Parameters
        ----------
        axis : int or sequence of int, optional
            The axes to remove; all by default.
        dtype : dtype, optional
            The type to which the train is first converted.
        out : None
            NumPy passes it. A train cannot be written into an array.
        keepdims : bool, default False
            Whether the axes stay, with size 1.

        Returns
        -------
        TensorTrain, float or complex
            A number if no axis remains.
        """
        return self._reduce(axis, dtype, out, keepdims, average=False)

    def mean(
        self,
        axis: int | Sequence[int] | None = None,
        dtype: DTypeLike | None = None,
        out: None = None,
        keepdims: bool = False,
    ) -> "TensorTrain | float | complex":
        """Average over axes. `numpy.mean` calls this.

        Parameters
        ----------
        axis : int or sequence of int, optional
            The axes to remove; all by default.
        dtype : dtype, optional
            The type to which the train is first converted.
        out : None
            NumPy passes it. A train cannot be written into an array.
        keepdims : bool, default False
            Whether the axes stay, with size 1.

        Returns
        -------
        TensorTrain, float or complex
            A number if no axis remains.
        """
        return self._reduce(axis, dtype, out, keepdims, average=True)

    def mode_product(self, matrix: ArrayLike, axis: int) -> "TensorTrain":
        """Multiply every fibre along an axis by a matrix.

        Parameters
        ----------
        matrix : array_like
            Shaped ``(m, shape[axis])``.
        axis : int
            The axis, whose size becomes m.

        Returns
        -------
        TensorTrain
            A train of the same ranks.
        """
        axis = normalize_axis_index(axis, self.ndim)
        return TensorTrain(arithmetic.mode_product(self.cores, numeric_array(matrix, "the matrix"), axis))

    def multiply(
        self,
        other: "TensorTrain",
        rank: int | Sequence[int] | None = None,
        *,
        tol: float | None = None,
        rng: Seed = None,
    ) -> "TensorTrain":
        """Compute ``self * other`` straight to lower ranks, by sketching. The large cores are never formed.

        Parameters
        ----------
        other : TensorTrain
            A train of the same shape.
        rank : int or sequence of int, optional
            The highest ranks to keep. With `tol` it is a cap, and takes precedence.
        tol : float, optional
            The relative Frobenius error allowed. An independent sketch checks it, with a margin.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        TensorTrain
        """
        if not isinstance(other, TensorTrain):
            raise TypeError(f"multiply needs another TensorTrain, not {type(other).__name__}")
        caps, tol = checked_limits(self.shape, rank, tol)
        return TensorTrain(elementwise(self.cores, other.cores).rounded(caps, tol, generator(rng)))

    def apply(
        self,
        function: Callable[[np.ndarray], ArrayLike],
        rank: int | Sequence[int] | None = None,
        *,
        tol: float | None = None,
        start: ArrayLike | None = None,
        max_calls: int = MAX_CALLS,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> "TensorTrain":
        """Apply a function to every entry, by cross approximation.

        Parameters
        ----------
        function : callable
            It maps a vector of entries to as many finite values, as `numpy.exp` does.
        rank, tol, start, max_calls, rng, progress : optional
            As for `sketchtt.cross`, whose errors and warnings also apply.

        Returns
        -------
        TensorTrain
        """
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r}")

        def at_cells(cells: Any) -> ArrayLike:
            return function(entries(self.cores, cells))

        return train_of(cross_cores(at_cells, self.shape, rank, tol, start, max_calls, rng, progress).cores)

    def transpose(self, *axes: Any, tol: float | None = None) -> "TensorTrain":
        """Put the axes in another order. `numpy.transpose` calls this.

        Reversing them is free. Other orders can need much higher ranks.

        Parameters
        ----------
        *axes : int or sequence of int, optional
            The old axis for each new place; by default, all in reverse.
        tol : float, optional
            The relative Frobenius error allowed. By default the result is exact to rounding.

        Returns
        -------
        TensorTrain
        """
        given = axes[0] if len(axes) == 1 else axes or None
        order = range(self.ndim)[::-1] if given is None else normalize_axis_tuple(given, self.ndim, "axes")
        if len(order) != self.ndim:
            raise ValueError(f"axes must name each of the {self.ndim} axes once, not {given!r}")
        return TensorTrain(splitting.transpose(self.cores, order, optional_tolerance(tol)))

    def reshape(self, *shape: Any, order: str = "C", tol: float | None = None) -> "TensorTrain":
        """Give the same cells another shape, by joining and cutting cores. `numpy.reshape` calls this.

        Parameters
        ----------
        *shape : int or sequence of int
            The new mode sizes. One may be -1, for what the others leave.
        order : {"C", "F"}, default "C"
            Whether the last index or the first changes fastest.
        tol : float, optional
            The relative Frobenius error allowed. By default the result is exact to rounding.

        Returns
        -------
        TensorTrain
        """
        sizes = completed_shape(shape[0] if len(shape) == 1 else shape, self.size)
        tol = optional_tolerance(tol)
        if one_of(order, "order", ("C", "F")) == "F":
            return self.transpose().reshape(sizes[::-1], tol=tol).transpose()
        return TensorTrain(splitting.reshape(self.cores, sizes, tol))

    def project(self, samples: Any, axis: int = 0) -> "TensorTrain":
        """Fit new slices with the other cores held fixed, as PCA's ``transform`` does.

        Parameters
        ----------
        samples : array_like
            Finite values with the train's shape, but any length along `axis`, or one slice without that
            axis. Memory maps and other lazy arrays are read in blocks.
        axis : int, default 0
            The axis along which the slices lie.

        Returns
        -------
        TensorTrain
            The nearest train to `samples` with those other cores. Its ``cores[axis][:, i]`` holds the
            coordinates of sample i, in the same basis as this train's own slices.
        """
        return TensorTrain(projection.project(self.cores, samples, normalize_axis_index(axis, self.ndim)))

    def orthogonalize(self, center: int = -1) -> "TensorTrain":
        """Rewrite the same tensor so that one core carries the whole norm.

        Parameters
        ----------
        center : int, default -1
            Cores before this one become left-orthogonal, and those after it right-orthogonal.

        Returns
        -------
        TensorTrain

        Raises
        ------
        OverflowError
            If the norm is outside the range of the train's type.
        """
        center = normalize_axis_index(center, self.ndim, "center")
        return TensorTrain(orthogonal.orthogonalize(self.cores, center))

    def round(self, rank: int | Sequence[int] | None = None, *, tol: float | None = None) -> "TensorTrain":
        """Lower the ranks by truncated SVDs, in O(d·n·r³).

        Parameters
        ----------
        rank : int or sequence of int, optional
            The highest ranks to keep: one integer, d − 1 inner ranks, or d + 1 ranks. Alone, it gives an
            error within √(d − 1) times the best possible. With `tol` it is a cap, and takes precedence.
        tol : float, optional
            The relative Frobenius error allowed. It is spent where it saves most, so the result has no
            more parameters than with ``tol / √(d − 1)`` at each bond, and often fewer.

        Returns
        -------
        TensorTrain
        """
        return TensorTrain(rounding.round_cores(self.cores, *checked_limits(self.shape, rank, tol)))

    def singular_values(self) -> list[np.ndarray]:
        """Compute the singular values at each bond.

        Returns
        -------
        list of numpy.ndarray
            d − 1 descending float64 arrays. Array k belongs to the matrix whose rows are axes 0 to k, and
            has at most ``ranks[k + 1]`` values; the others are zero.
        """
        return rounding.singular_values(self.cores)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the train atomically as an ``.npz`` archive, which `sketchtt.load` reads.

        Parameters
        ----------
        path : str or path-like
            The exact name: no suffix is added, and an existing file is replaced.
        """
        storage.write_train(path, self.cores)

    def __getitem__(self, key: Any) -> Any:
        return indexing.select(self.cores, key)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a train cannot be viewed as an array without expanding it into a copy")
        return np.asarray(self.to_array(), dtype)

    def __neg__(self) -> "TensorTrain":
        return TensorTrain([*self.cores[:-1], -self.cores[-1]])

    def __add__(self, other: "TensorTrain | complex") -> "TensorTrain":
        # The built-in sum begins with zero, which must not cost a rank.
        if isinstance(other, int) and not other:
            return TensorTrain(self)
        term = other.cores if isinstance(other, TensorTrain) else arithmetic.as_term(self.cores, other)
        return NotImplemented if term is None else TensorTrain(arithmetic.add(self.cores, term))

    __radd__ = __add__

    def __sub__(self, other: "TensorTrain | complex") -> "TensorTrain":
        term = other.cores if isinstance(other, TensorTrain) else arithmetic.as_term(self.cores, other)
        return NotImplemented if term is None else TensorTrain(arithmetic.subtract(self.cores, term))

    def __rsub__(self, other: complex) -> "TensorTrain":
        return (-self).__add__(other)

    def __mul__(self, other: "TensorTrain | complex") -> "TensorTrain":
        if isinstance(other, TensorTrain):
            return TensorTrain(elementwise(self.cores, other.cores).exact("this elementwise product"))
        number = arithmetic.as_number(other)
        return NotImplemented if number is None else TensorTrain(arithmetic.scale(self.cores, number))

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> "TensorTrain":
        if (number := arithmetic.as_number(other)) is None:
            return NotImplemented
        return TensorTrain(arithmetic.scale(self.cores, number, divide=True))

    def __reduce__(self) -> tuple[type, tuple[Cores]]:
        return type(self), (self.cores,)

    def __repr__(self) -> str:
        return display.as_text(self.cores)

    def _repr_html_(self) -> str:
        return display.as_html(self.cores)

    def _reduce(self, axis: Any, dtype: DTypeLike | None, out: None, keepdims: bool, average: bool) -> Any:
        if out is not None:
            raise TypeError("a train cannot be reduced into out; use to_array() on the result")
        axes = range(self.ndim) if axis is None else normalize_axis_tuple(axis, self.ndim)
        cores = (self if dtype is None else self.astype(dtype)).cores
        result = arithmetic.reduce_axes(cores, set(axes), average, keepdims)
        return TensorTrain(result) if isinstance(result, list) else result


def train_of(cores: Cores) -> TensorTrain:
    """Return a train that takes over new C-contiguous `cores` of one floating type, with no further copy."""
    for core in cores:
        # On a small core, the norm is the quicker test.
        if not (core.size < 4096 and math.isfinite(frobenius(core))) and not np.isfinite(core).all():
            raise OverflowError(f"the cores hold values beyond the range of {core.dtype}")
    train = TensorTrain.__new__(TensorTrain)
    train.cores = cores
    return train
