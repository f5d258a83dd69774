"""Lower ranks by truncated singular value decompositions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import qr
from sketchtt.linalg.svd import ExactSvd, GramSvd, gram_floor, left_singular_pairs
from sketchtt.linalg.truncation import rank_within
from sketchtt.train.budget import uneven_shares
from sketchtt.train.cores import Cores, ranks_of, shape_of, times_core
from sketchtt.train.orthogonal import blas_threads_for, move_center, right_orthogonalize
from sketchtt.train.ranks import count_parameters
from sketchtt.train.scaling import frobenius, ldexp, scale_by_power_of_two

# The relative error in squares that come from a Gram matrix.
_GRAM_SLACK = 1e-5


class _Sweep(NamedTuple):
    cores: Cores
    spectra: list[np.ndarray]
    squared_error: float


def round_cores(cores: Sequence[np.ndarray], caps: Sequence[int], tol: float | None) -> Cores:
    """Truncate to the d + 1 ranks `caps`, and further while the relative error stays within `tol`."""
    with blas_threads_for(cores):
        orthogonal, exponent = right_orthogonalize(cores)
        return scale_by_power_of_two(round_orthogonal(orthogonal, caps, tol), exponent)


def round_orthogonal(orthogonal: Cores, caps: Sequence[int], tol: float | None) -> Cores:
    """Like `round_cores`, for a right-orthogonal train whose first core has entries of magnitude near 1."""
    with blas_threads_for(orthogonal):
        if tol is None or len(orthogonal) == 1:
            rounded = _truncate(orthogonal, caps).cores
        else:
            rounded = _truncate_to_tolerance(orthogonal, caps, tol)
        # A deep cut at one bond can leave the bond before it with more rank than it can use.
        if any(left > size * right for left, size, right in map(np.shape, rounded)):
            move_center(rounded, len(rounded) - 1, 0)
    return rounded


def truncated(cores: Sequence[np.ndarray], caps: Sequence[int], workers: int) -> Cores:
    """Like `round_cores` without a tolerance, for a solver's cores, which are in range. It uses threads."""
    cores = list(cores)
    move_center(cores, len(cores) - 1, 0, workers)
    for k, cap in enumerate(caps[1:-1]):
        q, r = qr(cores[k].reshape(-1, cores[k].shape[2]), workers)
        kept = left_singular_pairs(r)[1][:, :cap]
        cores[k] = matmul(q, kept, workers).reshape(*cores[k].shape[:2], -1)
        cores[k + 1] = times_core(kept.conj().T @ r, cores[k + 1], workers)
    return cores


def scaled_singular_values(cores: Sequence[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Return the singular values at each bond, and the power of two by which to multiply them all."""
    with blas_threads_for(cores):
        orthogonal, exponent = right_orthogonalize(cores)
        return _truncate(orthogonal, ranks_of(cores)).spectra, exponent


def singular_values(cores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the singular values at each bond, in float64."""
    spectra, exponent = scaled_singular_values(cores)
    return [ldexp(spectrum, exponent) for spectrum in spectra]


def _truncate_to_tolerance(orthogonal: Cores, caps: Sequence[int], tol: float) -> Cores:
    bonds = len(orthogonal) - 1
    # The arithmetic makes an error of its own, which counts when tol is near the precision.
    noise = 4 * float(np.finfo(orthogonal[0].dtype).eps) * math.sqrt(bonds + 1)
    budget = max(tol**2 * (1 - _GRAM_SLACK) - noise**2, tol**2 / 4) * frobenius(orthogonal[0]) ** 2

    even = _truncate(orthogonal, caps, [budget / bonds] * bonds)
    shape, ranks = shape_of(orthogonal), ranks_of(even.cores)
    shares = uneven_shares(even.spectra, shape, ranks, caps, budget)
    if shares is None:
        return even.cores
    uneven = _truncate(orthogonal, caps, shares, pass_on=True)
    is_smaller = count_parameters(shape, ranks_of(uneven.cores)) < count_parameters(shape, ranks)
    if uneven.squared_error <= budget and (is_smaller or even.squared_error > budget):
        return uneven.cores
    return even.cores


def _truncate(
    orthogonal: Cores, caps: Sequence[int], shares: Sequence[float] | None = None, pass_on: bool = False
) -> _Sweep:
    """Sweep a right-orthogonal train from the left, dropping at each bond its share of the squared error.

    The parts dropped are orthogonal, so their squares add. With `pass_on` a bond inherits what is unspent.
    """
    cores, spectra = [], []
    spent = granted = 0.0
    carried = orthogonal[0]
    floor = gram_floor(frobenius(carried), carried.dtype)
    for k, following in enumerate(orthogonal[1:]):
        allowance = -math.inf
        if shares is not None:
            granted += shares[k]
            allowance = granted - spent if pass_on else shares[k]
        svd, rank = _factorize(carried.reshape(-1, len(following)), caps[k + 1], allowance, floor)
        basis, coefficients = svd.factors(rank)
        spent += float(np.square(svd.spectrum[rank:]).sum())
        spectra.append(svd.spectrum)
        cores.append(basis.reshape(*carried.shape[:2], rank))
        carried = times_core(coefficients, following)
    return _Sweep([*cores, carried], spectra, spent)


def _factorize(
    matrix: np.ndarray, cap: int, allowance: float, floor: float
) -> tuple[GramSvd | ExactSvd, int]:
    """Return the cheaper SVD that resolves both what is kept and what may be dropped, and the rank."""
    if allowance > floor:
        quick = GramSvd(matrix)
        rank = min(cap, rank_within(quick.spectrum**2, allowance))
        if quick.spectrum[rank - 1] ** 2 > floor:
            return quick, rank
    exact = ExactSvd(matrix)
    return exact, min(cap, rank_within(exact.spectrum**2, allowance))
