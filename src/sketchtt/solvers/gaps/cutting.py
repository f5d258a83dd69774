"""The smallest corner of a train that stays within a loss."""

from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.products import matmul, sum_of_squares
from sketchtt.linalg.qr import qr
from sketchtt.linalg.svd import left_singular_pairs
from sketchtt.train.cores import Cores, reverse, shape_of, times_core
from sketchtt.train.ranks import feasible_ranks


def smallest_corner(cores: Cores, caps: Sequence[int], allowed: float, workers: int) -> Cores:
    """Cut left-orthogonal `cores` to at most `caps`, and further while the squared loss is `allowed`.

    What a bond loses depends on the cut at the bond before it. Rounding overlooks that, and so spends
    too little where ranks are uneven.
    """
    cores, losses = _in_singular_bases(reverse(cores), workers)
    shape, caps = shape_of(cores), caps[::-1]
    capped = [loss[:left, :right] for loss, left, right in zip(losses, caps, caps[1:], strict=False)]
    ranks = feasible_ranks(shape, _cheapest(capped, shape, allowed))
    return [
        core.copy()
        for core in reverse([c[:a, :, :b] for c, a, b in zip(cores, ranks, ranks[1:], strict=False)])
    ]


def _in_singular_bases(cores: Cores, workers: int) -> tuple[Cores, list[np.ndarray]]:
    """Rotate a right-orthogonal train. Each core gets a table of its losses at ranks from 1 on."""
    rotated, losses, centre = [], [], cores[0]
    for following in cores[1:]:
        q, r = qr(centre.reshape(-1, len(following)), workers)
        values, vectors = left_singular_pairs(r)
        rotated.append(matmul(q, vectors, workers).reshape(*centre.shape[:2], -1))
        energies = (sum_of_squares(rotated[-1], workers) * values**2).cumsum(axis=0)
        losses.append(np.zeros_like(energies))
        losses[-1][:, :-1] = energies[:, :0:-1].cumsum(axis=1)[:, ::-1]
        centre = times_core(vectors.conj().T @ r, following, workers)
    return [*rotated, centre], [*losses, np.zeros((len(centre), 1))]


def _cheapest(losses: Sequence[np.ndarray], shape: Sequence[int], allowed: float) -> list[int]:
    """Return the d + 1 ranks with the fewest parameters, or the highest if all lose more than `allowed`."""
    units = tuning.Refill.loss_units
    prices = [np.ceil(np.minimum(loss / max(allowed, 1e-200), 2) * units).astype(int) for loss in losses]
    # For each rank at a bond, and each number of units that may be spent before it, the fewest parameters.
    fewest = [np.zeros((1, units + 1))]
    for price, length in zip(prices, shape, strict=True):
        after = np.full((price.shape[1], units + 1), np.inf)
        for a, (before, row) in enumerate(zip(fewest[-1], price, strict=True), 1):
            left = np.arange(units + 1) - row[:, None]
            sizes = before[np.maximum(left, 0)] + length * a * np.arange(1, len(row) + 1)[:, None]
            np.minimum(after, sizes, out=after, where=left >= 0)
        fewest.append(after)
    if np.isinf(fewest[-1][0, -1]):
        return [*map(len, prices), 1]
    ranks = [1]
    for price, length, before in zip(prices[::-1], shape[::-1], fewest[-2::-1], strict=True):
        left, rows = units - price[:, ranks[-1] - 1], np.arange(len(price))
        sizes = (
            np.where(left < 0, np.inf, before[rows, np.maximum(left, 0)]) + length * (rows + 1) * ranks[-1]
        )
        units = int(left[sizes.argmin()])
        ranks.append(int(sizes.argmin()) + 1)
    return ranks[::-1]
