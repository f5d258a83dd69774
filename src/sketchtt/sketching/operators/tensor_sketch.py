"""TensorSketch as a linear operator."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.checks import Seed, positive_integer
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers
from sketchtt.arrays import plain_array
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.data.entries import sketch_entries
from sketchtt.sketching.data.fibres import FibreSums, measure_block
from sketchtt.sketching.data.modes import sketch_every_mode
from sketchtt.sketching.grouping import Grouping, each_mode
from sketchtt.sketching.hashes import LARGEST_SIZE, TableHash, combine
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.operators.count_sketch import CountSketch
from sketchtt.sketching.operators.tables import draw_tables, explicit_matrix, for_kernel
from sketchtt.sparse_tensor import as_sparse
from sketchtt.train import TensorTrain
from sketchtt.train.cores import core_type, numeric_array
from sketchtt.train.scaling import into_range, ldexp, normalize


class TensorSketch:
    """A CountSketch of a tensor whose bucket is the sum, and whose sign the product, of one for each mode.

    This structure lets it sketch Kronecker products and trains by Fourier transforms, at a cost linear in
    the order d. Inner products are estimated without bias, with a variance of at most
    ``(2 + 3**d) ‖x‖² ‖y‖² / m``. Columns follow ``x.ravel()`` and `numpy.kron`: the last index runs fastest.

    Parameters
    ----------
    shape : sequence of int
        The mode sizes.
    sketch_size : int
        The length m of a sketch.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    hashes : {"contiguous", "independent"}, optional
        The contiguous family gives neighbours along the trailing modes neighbouring buckets, which makes
        dense data several times faster to sketch. The other is 3-wise independent in every mode.

    Examples
    --------
    >>> S = TensorSketch((3, 4), sketch_size=8, rng=0)
    >>> a, b = np.arange(3.0), np.arange(4.0)
    >>> np.allclose(S.apply_kron([a, b]), S @ np.kron(a, b))
    True
    """

    def __init__(
        self, shape: Iterable[int], sketch_size: int, *, rng: Seed = None, hashes: str = "contiguous"
    ) -> None:
        self._size = positive_integer(sketch_size, "sketch_size", LARGEST_SIZE)
        self._tables = draw_tables(shape, self._size, rng, hashes)

    @classmethod
    def from_factors(cls, factors: Iterable[CountSketch]) -> "TensorSketch":
        """Build the operator from a `CountSketch` for each mode.

        Parameters
        ----------
        factors : iterable of CountSketch
            Operators of one sketch size.

        Returns
        -------
        TensorSketch
            Their combination.
        """
        factors = list(factors)
        if not factors or not all(isinstance(factor, CountSketch) for factor in factors):
            raise TypeError("factors must be one or more CountSketch operators")
        if len(sizes := {factor.shape[0] for factor in factors}) > 1:
            raise ValueError(f"the factors must have one sketch size, not {sorted(sizes)}")
        operator = cls.__new__(cls)
        operator._size, operator._tables = sizes.pop(), [(factor.buckets, factor.signs) for factor in factors]
        return operator

    @classmethod
    def from_tables(
        cls, buckets: Sequence[ArrayLike], signs: Sequence[ArrayLike], sketch_size: int
    ) -> "TensorSketch":
        """Build the operator from explicit hashes.

        Parameters
        ----------
        buckets, signs : sequence of array_like
            For each mode, the tables that `CountSketch.from_tables` takes.
        sketch_size : int
            The number of rows.

        Returns
        -------
        TensorSketch
            The operator, with its own copy of the tables.
        """
        if len(buckets) != len(signs):
            raise ValueError(f"there are buckets for {len(buckets)} modes, but signs for {len(signs)}")
        pairs = zip(buckets, signs, strict=True)
        return cls.from_factors(CountSketch.from_tables(*tables, sketch_size) for tables in pairs)

    @property
    def factors(self) -> tuple[CountSketch, ...]:
        """The `CountSketch` of each mode."""
        return tuple(CountSketch.from_tables(*tables, self._size) for tables in self._tables)

    @property
    def mode_sizes(self) -> tuple[int, ...]:
        """The shape of the tensors that the operator takes."""
        return tuple(len(buckets) for buckets, _ in self._tables)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix: m by the number of cells."""
        return self._size, math.prod(self.mode_sizes)

    def apply(self, x: Any) -> np.ndarray:
        """Sketch a tensor, a vector or the columns of a matrix. ``S @ x`` is ``S.apply(x)``.

        Parameters
        ----------
        x : array_like, SparseTensor or TensorTrain
            A tensor of shape `mode_sizes`, or a vector or matrix with a row for each cell. A train is
            never expanded.

        Returns
        -------
        numpy.ndarray
            A vector of length m, or a matrix of m rows.
        """
        if isinstance(x, TensorTrain):
            self._check_shape(x.shape)
            cores, exponent = into_range(x.cores)
            return ldexp(self._chains(x.dtype).whole(cores), exponent).astype(x.dtype)
        if (sparse := as_sparse(x)) is not None:
            self._check_shape(sparse.shape)
            return self._sketch_sparse(sparse, [None], 1)[0][0].astype(sparse.dtype)
        array = numeric_array(x, "x")
        if array.shape == self.mode_sizes:
            array = array.reshape(-1)
        if array.ndim not in (1, 2) or len(array) != self.shape[1]:
            raise ValueError(
                f"x must have shape {self.mode_sizes} or {self.shape[1]} rows, not shape {array.shape}"
            )
        return CountSketch.from_tables(*combine(self._tables, self._size), self._size) @ array

    __matmul__ = apply

    def apply_kron(self, factors: Sequence[ArrayLike]) -> np.ndarray:
        """Sketch a Kronecker product without forming it.

        Parameters
        ----------
        factors : sequence of array_like
            A vector or a matrix for each mode, with a row for each of its indices.

        Returns
        -------
        numpy.ndarray
            ``S @ kron(factors[0], factors[1], ...)``; a vector if every factor is one.
        """
        arrays = [numeric_array(factor, f"factor {k}") for k, factor in enumerate(factors)]
        if any(array.ndim not in (1, 2) or not array.size for array in arrays):
            raise ValueError("each factor must be a vector or a matrix, and not empty")
        self._check_shape(tuple(len(array) for array in arrays))
        dtype = core_type(*(array.dtype for array in arrays))
        require_memory(48 * self._size * math.prod(array[0].size for array in arrays), "the sketch")
        chains = self._chains(dtype)
        ones = product = chains.left([], 0)
        exponent = 0
        for operator, array in zip(self.factors, arrays, strict=True):
            # Powers of two are kept apart, so that no partial product leaves the range.
            (product, carried), (factor, own) = normalize(product), normalize(for_kernel(array))
            exponent += carried + own
            spectrum = chains.spectrum((operator @ factor).reshape(self._size, -1).T)
            wider = np.empty((len(product), *spectrum.shape), complex)
            kernels().face_split(product, spectrum, wider)
            product = wider.reshape(-1, spectrum.shape[1])
        out = ldexp(chains.product(product, ones), exponent).T.astype(dtype)
        return out[:, 0] if all(array.ndim == 1 for array in arrays) else out

    def apply_design(self, train: TensorTrain, mode: int) -> np.ndarray:
        """Sketch the design matrix of one core, with the hashes of the other modes.

        Parameters
        ----------
        train : TensorTrain
            The train whose other cores make the matrix.
        mode : int
            The core that is left out.

        Returns
        -------
        numpy.ndarray
            ``S_k @ kron(G_left, G_right.T)``, of m rows and one column for each pair of the core's ranks.
        """
        if not isinstance(train, TensorTrain):
            raise TypeError(f"train must be a TensorTrain, not {type(train).__name__}")
        self._check_shape(train.shape)
        mode = np.lib.array_utils.normalize_axis_index(mode, train.ndim)
        require_memory(32 * self._size * train.cores[mode][:, 0].size, "the sketch")
        chains = self._chains(train.dtype)
        return chains.product(chains.left(train.cores, mode), chains.right(train.cores, mode)).T.astype(
            train.dtype
        )

    def apply_fibres(self, data: Any, *, workers: int | None = None) -> list[Any]:
        """Sketch the fibres of every mode, in one pass over the data.

        Parameters
        ----------
        data : array_like or SparseTensor
            A tensor of shape `mode_sizes`.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        list of numpy.ndarray
            For each mode k, the m × n_k sketch of the transposed unfolding, with the hashes of the other
            modes, in double precision. Of sparse data, a sketch that is mostly zeros is a SciPy sparse array.
        """
        threads = resolve_workers(workers)
        if (sparse := as_sparse(data)) is not None:
            self._check_shape(sparse.shape)
            return [matrix.T for matrix in self._sketch_sparse(sparse, range(sparse.ndim), threads)]
        array = plain_array(data, "the data")
        self._check_shape(array.shape)
        corner = (0,) * array.ndim

        def sketch(grouping: Grouping, hashings: Sequence[Hashing]) -> list[np.ndarray]:
            fibres, _ = measure_block(partial(FibreSums, grouping, hashings), array, corner, threads)
            fibres.rescale(0)
            return fibres.matrices()

        return [matrix.T for matrix in sketch_every_mode(sketch, self._tables, self._size)]

    def to_matrix(self) -> np.ndarray:
        """Write the operator out.

        Returns
        -------
        numpy.ndarray
            The dense matrix, with a column for each cell.
        """
        return explicit_matrix(self._tables, self._size)

    def __repr__(self) -> str:
        return f"TensorSketch(shape={self.mode_sizes}, sketch_size={self._size})"

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.mode_sizes:
            raise ValueError(f"the operator takes modes of sizes {self.mode_sizes}, not {shape}")

    def _chains(self, dtype: np.dtype) -> Chains:
        return Chains(self._tables, self._size, np.promote_types(dtype, float), workers=1)

    def _sketch_sparse(self, sparse: Any, kept: Iterable[int | None], workers: int) -> list[Any]:
        hashes = tuple(TableHash(self._size, *tables) for tables in self._tables)
        hashings = [Hashing(hashes, keep) for keep in kept]
        return sketch_entries(
            each_mode(sparse.shape), hashings, sparse.coords, for_kernel(sparse.values), workers
        )
