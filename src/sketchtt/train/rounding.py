"""Lower ranks by truncated singular value decompositions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, svd

from sketchtt.train.budget import rank_within, uneven_shares
from sketchtt.train.cores import Cores, count_parameters, ranks_of, shape_of
from sketchtt.train.orthogonal import Householder, right_orthogonalize, shift_left, times_core
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.scaling import frobenius, ldexp, scale_by_power_of_two


class _Sweep(NamedTuple):
    cores: Cores
    spectra: list[np.ndarray]
    squared_error: float


def round_cores(cores: Sequence[np.ndarray], caps: Sequence[int], tol: float | None) -> Cores:
    """Truncate to the d + 1 ranks `caps`, and further while the relative error stays within `tol`."""
    orthogonal, exponent = right_orthogonalize(cores)
    if tol is None or len(cores) == 1:
        rounded = _truncate(orthogonal, caps).cores
    else:
        rounded = _truncate_to_tolerance(orthogonal, caps, tol)
    # A deep cut at one bond can leave the bond before it with more rank than it can use.
    ranks = ranks_of(rounded)
    if feasible_ranks(shape_of(rounded), ranks) != ranks:
        for k in range(len(rounded) - 1, 0, -1):
            shift_left(rounded, k)
    return scale_by_power_of_two(rounded, exponent)


def scaled_singular_values(cores: Sequence[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Return the singular values at each bond, and the power of two by which to multiply them all."""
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
    budget = max(tol**2 - noise**2, tol**2 / 4) * frobenius(orthogonal[0]) ** 2

    even = _truncate(orthogonal, caps, [budget / bonds] * bonds)
    shares = uneven_shares(even.spectra, shape_of(orthogonal), ranks_of(even.cores), caps, budget)
    if shares is None:
        return even.cores
    uneven = _truncate(orthogonal, caps, shares, pass_on=True)
    is_smaller = count_parameters(uneven.cores) < count_parameters(even.cores)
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
    for k, following in enumerate(orthogonal[1:]):
        left, size, right = carried.shape
        factors = Householder(carried.reshape(-1, right))
        u, values, vh = _svd(factors.r)
        spectrum = values.astype(np.float64)
        rank = min(caps[k + 1], len(spectrum))
        if shares is not None:
            granted += shares[k]
            rank = min(rank, rank_within(spectrum, granted - spent if pass_on else shares[k]))
        spent += float(np.square(spectrum[rank:]).sum())
        spectra.append(spectrum)
        cores.append(factors.q_times(u[:, :rank]).reshape(left, size, rank))
        carried = times_core(values[:rank, None] * vh[:rank], following)
    return _Sweep([*cores, carried], spectra, spent)


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return svd(matrix, full_matrices=False, check_finite=False)
    except LinAlgError:
        # Divide and conquer fails to converge on rare matrices that the slower method handles.
        return svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
