"""How to share a squared error among the bonds so that few parameters remain."""

from collections.abc import Sequence

import numpy as np

_REPRICINGS = 3


def cheapest_ranks(
    energies: Sequence[np.ndarray],
    shape: Sequence[int],
    ranks: Sequence[int],
    caps: Sequence[int],
    budget: float,
) -> tuple[int, ...] | None:
    """Return d + 1 ranks that drop at most `budget` of the falling `energies`; ``None`` if `caps` drop more.

    One rank at a bond costs a slice of each core beside it. Energies are dropped in order of the error they
    add per parameter saved, and since the costs depend on the `ranks`, this is repeated.
    """
    bonds = len(energies)
    lengths = np.array([len(spectrum) for spectrum in energies])
    bond = np.repeat(np.arange(bonds), lengths)
    position = np.arange(len(bond)) - np.repeat(lengths.cumsum() - lengths, lengths)
    squares, sizes, planned = np.concatenate(energies), np.array(shape), np.array(ranks)

    over_cap = position >= np.array(caps[1:-1])[bond]
    free = budget - squares[over_cap].sum()
    if free < 0:
        return None
    optional = np.flatnonzero(~over_cap & (position > 0))
    for _ in range(_REPRICINGS):
        prices = planned[:-2] * sizes[:-1] + sizes[1:] * planned[2:]
        queue = optional[np.argsort(squares[optional] / prices[bond[optional]], kind="stable")]
        dropped = over_cap.copy()
        dropped[queue[squares[queue].cumsum() <= free]] = True
        planned[1:-1] = lengths - np.bincount(bond[dropped], minlength=bonds)
    return tuple(planned.tolist())


def uneven_shares(
    spectra: Sequence[np.ndarray],
    shape: Sequence[int],
    ranks: Sequence[int],
    caps: Sequence[int],
    budget: float,
) -> list[float] | None:
    """Share `budget` among the bonds; ``None`` if that cannot improve on the present `ranks`."""
    energies = [np.square(spectrum) for spectrum in spectra]
    planned = cheapest_ranks(energies, shape, ranks, caps, budget)
    if planned is None:
        return None
    bonds = list(zip(energies, planned[1:], strict=False))
    shares = [float(spectrum[rank:].sum()) for spectrum, rank in bonds]
    leftover = max(0.0, budget - sum(shares))
    if planned == tuple(ranks) and not any(
        rank > 1 and spectrum[rank - 1] <= leftover for spectrum, rank in bonds
    ):
        return None
    return [share + leftover / len(shares) for share in shares]
