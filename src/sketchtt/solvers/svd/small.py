"""TT-SVD at fixed ranks of a real array so small that the bookkeeping of the other solvers would dominate."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import serial_blas
from sketchtt.linalg.products import gram_and_energy, left_product, right_product
from sketchtt.linalg.truncation import SINGLE_PROJECTION_FROM
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.solve import from_the_left, is_unresolved, meet_target, rounding_error
from sketchtt.sources.dense.array import ArraySource
from sketchtt.train.cores import Cores, as_double
from sketchtt.train.expansion import squared_distance

# Data with an energy in this range needs no scaling, whatever the type of its cores.
_PLAIN_ENERGY = (1e-30, 1e30)
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(float)
# Shares of the energy: the rounding of a Gram matrix, and eigenvalues so close that it may exchange them.
_NOISE = 1e-15
_TIE = 1e-11
# A projection in single precision may exchange eigenvalues that are this close beside their own size.
_RELATIVE_TIE = 1e-5
# The flops of a Gram matrix from which a second thread repays its start.
_THREADED_FROM = 1 << 24


class _Result(NamedTuple):
    cores: Cores
    energy: float
    lost: float
    # What rounding may have lost needlessly, and the largest dropped energy that was tied with a kept one.
    doubt: float
    tied: float


def small_svd(source: ArraySource, settings: Settings) -> Outcome:
    """Take TT-SVD by whole Gram matrices, and again with care if scale, ties or rounding leave a doubt."""
    if outcome := _if_beyond_doubt(source, settings):
        return outcome
    with serial_blas():
        return meet_target(source, settings, [partial(from_the_left, source, settings)])


def _if_beyond_doubt(source: ArraySource, settings: Settings) -> Outcome | None:
    # Lazy data may turn out complex only once it is loaded.
    if source.dtype.kind == "c":
        return None
    array = source.cells()
    result = _decompose(array, settings.ranks, settings.workers)
    if result is None or result.tied > tuning.Svd.negligible * result.lost:
        return None
    exponent, cores = source.exponent_given(result.energy), result.cores
    cores = [*cores[:-1], cores[-1] * 2.0**-exponent] if exponent else cores
    source.reading.passes += 2
    error = math.sqrt(result.lost / result.energy)
    if is_unresolved(error, source):
        stored = source.units.as_stored(as_double(cores))
        lost = squared_distance(array, 2.0**-exponent, stored, settings.workers)[1]
        error = math.sqrt(lost / source.energy)
        source.reading.passes += 1
    is_noisy = result.doubt > tuning.Svd.noise_allowed * error**2 * result.energy
    return (
        None if is_noisy and error > 10 * rounding_error(source) else Outcome(cores, error, False, "tt-svd")
    )


def _decompose(array: np.ndarray, ranks: Sequence[int], workers: int) -> _Result | None:
    """Go from left to right, in the array's own memory order."""
    order: Any = "C" if array.flags.c_contiguous else "F"
    build, cores, rest = kernels(), [], array
    energy = lost = doubt = tied = 0.0
    for length, before, rank in zip(array.shape[:-1], ranks, ranks[1:], strict=False):
        matrix = rest.reshape(before * length, -1, order=order)
        rows, columns = matrix.shape
        if rank == rows:
            cores.append(np.eye(rank).reshape(before, length, rank, order=order))
            continue
        wide, side = (matrix, rows) if rows <= columns else (matrix.T, columns)
        threads = workers if matrix.size * (side + 32) >= _THREADED_FROM else 1
        if threads > 1:
            gram, measured = gram_and_energy(wide, 1.0, _DOUBLE, threads)
        else:
            gram = np.empty((side, side))
            measured = build.gram_of_rows(wide, 1.0, False, gram)
        energy = energy or measured
        if not _PLAIN_ENERGY[0] < energy < _PLAIN_ENERGY[1]:
            return None
        vectors, energies, noise = np.empty((side, rank)), np.empty(rank), _NOISE * energy
        tail, following, missed = build.leading_eigenpairs(gram, vectors, energies)
        if not missed < _TIE * energy:
            return None
        lost += tail
        dtype = _SINGLE if lost > SINGLE_PROJECTION_FROM * energy else _DOUBLE
        if rows <= columns:
            basis, rest = vectors, left_product(vectors, matrix, dtype, threads)
        else:
            # Values below the noise are raised to it, so that no column of the basis is much longer than 1.
            values = np.sqrt(np.maximum(energies, noise))
            basis, rest = right_product(matrix, vectors / values, dtype, threads), (vectors * values).T
        cores.append(basis.reshape(before, length, rank, order=order))
        last = energies.item(-1)
        doubt += rank * noise * noise / max(last, noise)
        if last - following < max(_TIE * energy, _RELATIVE_TIE * last) and following > _TIE * energy:
            tied = max(tied, following)
    cores.append(rest.reshape(ranks[-2], -1, 1, order=order))
    return _Result(cores, energy, lost, doubt, tied)
