"""Where to cut a spectrum, and what a sequence of such cuts has to achieve."""

from typing import NamedTuple

import numpy as np

# Shares of the energy. An error above the first hides single-precision arithmetic. An error below the
# second is hidden by Gram matrices and by differences of energies.
_SINGLE_HIDDEN_ABOVE = 1e-4
CANCELLED_BELOW = 1e-11


def rank_within(energies: np.ndarray, allowance: float) -> int:
    """Return the lowest positive rank that drops at most `allowance` of these squared singular values."""
    return max(1, len(energies) - int(energies[::-1].cumsum().searchsorted(allowance, side="right")))


class Goal(NamedTuple):
    """The state of TT-SVD between two bonds. What each bond discards is orthogonal, so the energies add."""

    # The largest rank at each remaining bond.
    caps: tuple[int, ...]
    # The energy of the whole tensor, of what has been discarded, and of all that may be.
    total: float = 1.0
    spent: float = 0.0
    allowance: float | None = None
    # The part of `spent` that the next bond has already taken from its own share.
    committed: float = 0.0
    # An estimate of how much of `spent` exact TT-SVD would have kept.
    excess: float = 0.0
    # For the textbook algorithm: exact spectra, and this same share at every bond.
    is_reference: bool = False
    even_share: float | None = None
    may_use_single: bool = False

    def after(self, bonds: int, lost: float = 0.0) -> "Goal":
        """Return the goal once `bonds` more bonds are done and have discarded `lost`."""
        if not bonds and not lost:
            return self
        return self._replace(caps=self.caps[bonds:], spent=self.spent + lost, committed=0.0)

    def rescaled(self, factor: float) -> "Goal":
        """Return the goal for a tensor with `factor` times the energy."""
        return self._replace(
            total=self.total * factor,
            spent=self.spent * factor,
            excess=self.excess * factor,
            allowance=self.allowance and self.allowance * factor,
            even_share=self.even_share and self.even_share * factor,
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
        left = self.allowance - self.spent + self.committed
        share = self.even_share or weight * left / len(self.caps) - self.committed
        return min(most, rank_within(energies, share - beyond))

    def hides_single(self, lost: float) -> bool:
        """Say whether single precision will do, if `lost` more is discarded."""
        return self.may_use_single and self.spent + lost > _SINGLE_HIDDEN_ABOVE * self.total

    def cancels(self, lost: float) -> bool:
        """Say whether the error, if `lost` more is discarded, is too small for differences of energies."""
        limit = CANCELLED_BELOW * self.total
        return self.spent + lost < limit or (self.allowance is not None and self.allowance < 10 * limit)
