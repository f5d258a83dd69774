"""How to share a squared error among the bonds so that few parameters remain."""

from collections.abc import Sequence

import numpy as np

_REPRICINGS = 3


def uneven_shares(
    spectra: Sequence[np.ndarray],
    shape: Sequence[int],
    ranks: Sequence[int],
    caps: Sequence[int],
    budget: float,
) -> list[float] | None:
    """Share `budget` among the bonds; ``None`` if that cannot improve on the present `ranks`.

    One rank at a bond costs a slice of each core beside it. Singular values are dropped in order of the
    error they add per parameter saved, and since the costs depend on the ranks, this is repeated.
    """
    bonds = len(spectra)
    lengths = np.array([len(spectrum) for spectrum in spectra])
    bond = np.repeat(np.arange(bonds), lengths)
    position = np.arange(len(bond)) - np.repeat(lengths.cumsum() - lengths, lengths)
    squares = np.square(np.concatenate(spectra))
    sizes, present = np.array(shape), np.array(ranks)

    over_cap = position >= np.array(caps[1:-1])[bond]
    free = budget - squares[over_cap].sum()
    if free < 0:
        return None
    optional = np.flatnonzero(~over_cap & (position > 0))
    planned = present.copy()
    for _ in range(_REPRICINGS):
        prices = planned[:-2] * sizes[:-1] + sizes[1:] * planned[2:]
        queue = optional[np.argsort(squares[optional] / prices[bond[optional]], kind="stable")]
        dropped = over_cap.copy()
        dropped[queue[squares[queue].cumsum() <= free]] = True
        planned[1:-1] = lengths - np.bincount(bond[dropped], minlength=bonds)

    shares = np.bincount(bond[dropped], squares[dropped], minlength=bonds)
    leftover = max(0.0, budget - shares.sum())
    if np.array_equal(planned, present) and not (squares[~dropped & (position > 0)] <= leftover).any():
        return None
    return (shares + leftover / bonds).tolist()
