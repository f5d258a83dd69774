"""TensorSketch as a linear operator."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchtt._support.checks import Seed, positive_integer
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers
from sketchtt.arrays import plain_array
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.data.entries import sketch_entries
from sketchtt.sketching.data.fibres import FibreSums, measure_block
from sketchtt.sketching.data.modes import sketch_every_mode
from sketchtt.sketching.grouping import Grouping, each_mode
from sketchtt.sketching.hashes import LARGEST_SIZE, TableHash, Tables
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.operators.base import SketchOperator
from sketchtt.sketching.operators.convolution import all_pairs, convolve, matching_pairs
from sketchtt.sketching.operators.count_sketch import CountSketch
from sketchtt.sketching.operators.factors import Factors
from sketchtt.sketching.operators.mode_products import mode_product
from sketchtt.sketching.operators.operands import checked_operand, for_kernel, is_sparse
from sketchtt.sketching.operators.tables import draw_tables
from sketchtt.sparse_tensor import as_sparse
from sketchtt.train import TensorTrain
from sketchtt.train.scaling import into_range, ldexp


class TensorSketch(SketchOperator):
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

    def apply(self, x: Any) -> Any:
        """Sketch a tensor, a vector or the columns of a matrix. ``S @ x`` is ``S.apply(x)``.

        Parameters
        ----------
        x : array_like, SciPy sparse array, SparseTensor or TensorTrain
            A tensor of shape `mode_sizes`, or a vector or matrix with a row for each cell. A train is
            never expanded. Sparse input may have any format, and takes time and memory for its entries alone.

        Returns
        -------
        numpy.ndarray or SciPy sparse array
            A dense vector of length m, or a matrix of m rows, which is in CSR format if `x` is sparse.
        """
        if isinstance(x, TensorTrain):
            self._check_shape(x.shape)
            cores, exponent = into_range(x.cores)
            return ldexp(self._chains(x.dtype).whole(cores), exponent).astype(x.dtype)
        is_sparse_columns = is_sparse(x) and x.shape != self.mode_sizes
        if not is_sparse_columns and (sparse := as_sparse(x)) is not None:
            self._check_shape(sparse.shape)
            return self._sketch_sparse(sparse, [None], 1)[0][0].astype(sparse.dtype)
        array = checked_operand(x, "x")
        if array.shape == self.mode_sizes:
            array = array.reshape(-1)
        if array.ndim not in (1, 2) or array.shape[0] != self.shape[1]:
            raise ValueError(
                f"x must have shape {self.mode_sizes} or {self.shape[1]} rows, not shape {array.shape}"
            )
        return mode_product(self._tables, self._size, array, 0)

    __matmul__ = apply

    def apply_kron(self, factors: Sequence[Any]) -> np.ndarray:
        """Sketch a Kronecker product without forming it.

        Parameters
        ----------
        factors : sequence of array_like or SciPy sparse array
            A vector or a matrix for each mode, with a row for each of its indices.

        Returns
        -------
        numpy.ndarray
            ``S @ kron(factors[0], factors[1], ...)``; a vector if every factor is one.
        """
        checked = Factors(factors)
        self._check_shape(checked.rows)
        sketch = partial(convolve, self._tables, self._size, checked.dtype, all_pairs)
        return checked.sketch_kron(self._size, sketch)

    def apply_khatri_rao(self, factors: Sequence[Any]) -> np.ndarray:
        """Sketch a column-wise Kronecker product without forming it.

        This takes one pass over the factors, and d + 1 Fourier transforms of length m for each column.
        Columns are taken in batches, so little memory is needed beyond the result.

        Parameters
        ----------
        factors : sequence of array_like or SciPy sparse array
            A matrix for each mode, with a row for each of its indices. All have the same number of columns,
            and a vector is one column.

        Returns
        -------
        numpy.ndarray
            ``S @ khatri_rao(factors[0], khatri_rao(factors[1], ...))``; a vector if every factor is one.
        """
        checked = Factors(factors)
        self._check_shape(checked.rows)
        sketch = partial(convolve, self._tables, self._size, checked.dtype, matching_pairs)
        return checked.sketch_khatri_rao(self._size, sketch)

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

    def __repr__(self) -> str:
        return f"TensorSketch(shape={self.mode_sizes}, sketch_size={self._size})"

    @property
    def _mode_tables(self) -> Sequence[Tables]:
        return self._tables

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
