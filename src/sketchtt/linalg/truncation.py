"""Where to cut a spectrum, and what a sequence of such cuts has to achieve."""

from typing import NamedTuple

import numpy as np

# Shares of the energy. An error above the first hides single-precision arithmetic. An error below the
# second is hidden by Gram matrices and by differences of energies.
_SINGLE_HIDDEN_ABOVE = 1e-4
CANCELLED_BELOW = 1e-11
# How wrong a sum of losses may be, as a share of the energy, after products in single precision, and after
# each Gram matrix in double. A tolerance must be so many times larger, and gives up that margin.
_SINGLE_DOUBT, _SINGLE_FROM = 5e-7, 100
_DOUBLE_DOUBT, _DOUBLE_FROM = 5e-15, 50
SINGLE_RESOLUTION = _SINGLE_FROM * _SINGLE_DOUBT
# A projection in single precision adds about 2e-7 to the error, if no loss is found by subtraction.
SINGLE_PROJECTION_FROM = 5e-9
# An eigensolver in single precision tells apart the values above this share, and gains time from this side.
_SINGLE_EIGENVALUE, _SINGLE_SIDE = 1e-7, 96


def single_type(dtype: np.dtype) -> np.dtype:
    """Return the real or complex type in single precision."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def rank_within(energies: np.ndarray, allowance: float) -> int:
    """Return the lowest positive rank that drops at most `allowance` of these squared singular values."""
    return max(1, len(energies) - int(energies[::-1].cumsum().searchsorted(allowance, side="right")))


class Precision(NamedTuple):
    """The cheapest arithmetic that a tolerance allows."""

    # The types of Gram matrices, or ``None`` for QR in their place, and of projections.
    gram: np.dtype | None
    projection: np.dtype
    # The share of the energy by which the losses may be wrong, and that below which they mean little even if
    # all Gram matrices turn out to be in double precision.
    doubt: float
    resolution: float
    # Whether spectra may come from samples. The true losses must then be found by subtraction.
    may_sample: bool = True

    @staticmethod
    def of(allowed: float, bonds: int, double: np.dtype, may_use_single: bool) -> "Precision":
        """Choose for a tensor of unit energy, which may lose `allowed` at its `bonds`."""
        single = single_type(double)
        if may_use_single and allowed >= SINGLE_RESOLUTION:
            return Precision(single, single, _SINGLE_DOUBT, SINGLE_PROJECTION_FROM / 50)
        doubt = bonds * _DOUBLE_DOUBT
        if may_use_single and allowed >= SINGLE_PROJECTION_FROM:
            return Precision(double, single, doubt, SINGLE_PROJECTION_FROM / 50)
        if allowed >= _DOUBLE_FROM * doubt:
            return Precision(double, double, doubt, _DOUBLE_FROM * doubt)
        return Precision(None, double, 0.0, 0.0, may_sample=False)


class Budget(NamedTuple):
    """The state of TT-SVD between two bonds. What each bond discards is orthogonal, so the energies add."""

    # The largest rank at each remaining bond.
    caps: tuple[int, ...]
    # The energy of the whole tensor, of what has been discarded, and of all that may be.
    total: float = 1.0
    spent: float = 0.0
    allowance: float | None = None
    # An estimate of how much of `spent` exact TT-SVD would have kept.
    excess: float = 0.0
    # For the textbook algorithm: exact spectra, and this same share at every bond.
    is_reference: bool = False
    even_share: float | None = None
    may_use_single: bool = False
    # Squared singular values below this are the data's own rounding, and a tolerance never keeps them.
    floor: float = 0.0
    # The share of the energy below which `spent` means little, if that is not what `cancels` assumes.
    resolution: float | None = None

    def after(self, bonds: int, lost: float = 0.0) -> "Budget":
        """Return the budget once `bonds` more bonds are done and have discarded `lost`."""
        return self._replace(caps=self.caps[bonds:], spent=self.spent + lost)

    def rescaled(self, factor: float) -> "Budget":
        """Return the budget for a tensor with `factor` times the energy."""
        return self._replace(
            total=self.total * factor,
            spent=self.spent * factor,
            excess=self.excess * factor,
            floor=self.floor * factor,
            allowance=self.allowance and self.allowance * factor,
            even_share=self.even_share and self.even_share * factor,
        )

    @property
    def left(self) -> float:
        """The energy that a tolerance still allows to be discarded."""
        return (self.allowance or 0.0) - self.spent

    @property
    def is_resolved(self) -> bool:
        """Whether `spent` can be trusted as the squared error."""
        return (
            not self.cancels(0.0) if self.resolution is None else self.spent >= self.resolution * self.total
        )

    @property
    def estimates_excess(self) -> bool:
        """Whether the error is judged against TT-SVD's, and not against a tolerance."""
        return self.allowance is None and not self.is_reference

    def rank(self, energies: np.ndarray, beyond: float, weight: float = 1.0) -> int:
        """Return the next bond's rank, if it may discard `weight` times an equal share of what is left.

        `energies` are the leading squared singular values, and `beyond` is the sum of the others.
        """
        most = min(self.caps[0], len(energies))
        if self.allowance is None:
            return most
        above_floor = max(1, int(np.count_nonzero(energies > self.floor)))
        return min(most, above_floor, rank_within(energies, self.share(weight) - beyond))

    def share(self, weight: float) -> float:
        """Return what the next bond may discard at `weight`."""
        return self.even_share or weight * self.left / len(self.caps)

    def hides_single(self, lost: float) -> bool:
        """Say whether single precision will do, if `lost` more is discarded."""
        if self.allowance is not None:
            return self.may_use_single and self.allowance >= SINGLE_RESOLUTION * self.total
        return self.may_use_single and self.spent + lost > _SINGLE_HIDDEN_ABOVE * self.total

    def hides_single_solver(self, side: int) -> bool:
        """Say whether a tolerance lets the eigenvectors of a Gram matrix be found in single precision."""
        return side >= _SINGLE_SIDE and self.left >= side * _SINGLE_EIGENVALUE * self.total

    def cancels(self, lost: float) -> bool:
        """Say whether the error, if `lost` more is discarded, is too small for differences of energies."""
        limit = CANCELLED_BELOW * self.total
        return self.spent + lost < limit or (self.allowance is not None and self.allowance < 10 * limit)
