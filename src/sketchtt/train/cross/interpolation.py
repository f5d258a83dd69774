"""A train that passes through chosen fibres of a function, and grows by one rank at a bond at a time.

A bond has rows, which are indices of the modes before it, and as many columns, which are indices of the
modes after it. Each row extends a row of the bond before. A core holds the weights by which the chosen rows
make all such extensions, in the chosen columns. No row or column is ever given up, so no call is wasted.
"""

from collections.abc import Sequence

import numpy as np

from sketchtt.linalg.products import routine
from sketchtt.train.cores import Cores
from sketchtt.train.cross.oracle import Oracle

# A residual of this many roundings is still noise.
_NOISE = 16
# Smaller weights become zero. In the tails of a peak their products would underflow, which is very slow.
VANISHING = 1e-100


class _Bond:
    """Rows and columns are kept as whole cells, shaped (d, rank), of which only one side counts."""

    def __init__(self, order: int, rank: int) -> None:
        self.rows = self.columns = np.zeros((order, rank), np.intp)
        # Where each row stands among the extensions, and the values where the rows meet the columns.
        self.pivots = [0] * rank
        self.crossings = np.ones((rank, rank))


class Interpolation:
    """It begins with all inner ranks at zero. Core k lies between bonds k and k + 1."""

    def __init__(self, oracle: Oracle, caps: Sequence[int]) -> None:
        self._oracle, self._caps, order = oracle, caps, len(oracle.shape)
        ranks = [1, *[0] * (order - 1), 1]
        self._bonds = [_Bond(order, rank) for rank in ranks]
        self._indices = [np.arange(size) for size in oracle.shape]
        self.cores: Cores = [np.zeros((ranks[k], n, ranks[k + 1])) for k, n in enumerate(oracle.shape)]

    def sweep(self, cells: np.ndarray, negligible: np.ndarray) -> bool:
        """Raise the rank of each bond that adds more than `negligible` to the error at one of `cells`.

        The error at a cell is a sum with a term for each bond, which takes only one call for each row to
        find. Returns whether any rank grew. If the budget ends on the way, the cores are not a train.
        """
        if len(self.cores) == 1:
            known, self.cores = self.cores[0], [self._oracle(self._indices[0][None]).reshape(1, -1, 1)]
            return not np.array_equal(known, self.cores[0])
        offered, has_grown = self._offered(cells), False
        # For each cell: the weights of the bond's rows, and the value that they give it.
        weights, before = np.ones((cells.shape[1], 1, 1)), offered[0][:, :, 0]
        for k, index in enumerate(cells[:-1]):
            following = weights @ self.cores[k].take(index, axis=1).swapaxes(0, 1)
            after, rank = (following @ offered[k + 1])[:, 0], following.shape[2]
            terms = np.abs(before - after)[:, 0] / negligible
            worst = terms.argmax()
            is_wanted = (terms[worst] > 1 or not rank) and rank < self._caps[k + 1]
            if is_wanted and self._add_column(k, cells[:, worst, None]):
                values = np.concatenate([offered[k + 1], self._add_row(k + 1, cells)[:, None, None]], axis=1)
                following = weights @ self.cores[k].take(index, axis=1).swapaxes(0, 1)
                after, has_grown = (following @ values)[:, 0], True
            weights, before = following, after
        return has_grown

    @property
    def pivots(self) -> np.ndarray:
        """The cells at which a row met its column when both were chosen. The train was once wrong at each."""
        inner = enumerate(self._bonds[1:-1], 1)
        return np.hstack([np.vstack([bond.rows[:k], bond.columns[k:]]) for k, bond in inner])

    def _offered(self, cells: np.ndarray) -> list[np.ndarray]:
        """Return, for each bond, the values where its rows meet the cells' columns, as (cells, rank, 1)."""
        bonds, order = self._bonds[:-1], len(cells)
        ranks = [len(bond.pivots) for bond in bonds]
        is_row = np.arange(order)[:, None] < np.repeat(np.arange(order), ranks)
        rows = np.concatenate([bond.rows for bond in bonds], axis=1)
        joined = np.where(is_row[:, None], rows[:, None], cells[:, :, None]).reshape(order, -1)
        values = self._oracle(np.ascontiguousarray(joined)).reshape(cells.shape[1], -1, 1)
        ends = np.cumsum(ranks).tolist()
        return [values[:, end - rank : end] for end, rank in zip(ends, ranks, strict=True)]

    def _add_column(self, k: int, cell: np.ndarray) -> bool:
        """Give the bond after core `k` a column, and the row where that fits worst, unless it is noise."""
        bond, (left, size, rank) = self._bonds[k + 1], self.cores[k].shape
        asked = np.empty((len(cell), left * size), np.intp)
        fibres = asked.reshape(len(cell), left, size)
        fibres[:k], fibres[k] = self._bonds[k].rows[:k, :, None], self._indices[k]
        asked[k + 1 :] = cell[k + 1 :]
        column, weights = self._oracle(asked), self.cores[k].reshape(left * size, rank)
        crossed = column.take(bond.pivots)
        residual = column - weights @ crossed
        pivot = int(np.abs(residual).argmax())
        peak, at_pivot = residual[pivot], weights[pivot]
        if abs(peak) <= _NOISE * self._oracle.precision * (np.abs(at_pivot) @ np.abs(crossed)):
            return False
        # The new row takes over what it predicts, which leaves the old rows' own weights as they were.
        wider = np.multiply.outer(residual / peak, np.concatenate([-at_pivot, [1]]))
        wider[:, :rank] += weights
        wider[np.abs(wider) < VANISHING] = 0
        bond.pivots.append(pivot)
        crossings = np.empty((rank + 1, rank + 1), wider.dtype)
        crossings[:rank, :rank], crossings[rank, :rank] = bond.crossings, at_pivot @ bond.crossings
        crossings[:rank, rank], crossings[rank, rank] = crossed, column[pivot]
        bond.rows = np.concatenate([bond.rows, asked[:, pivot, None]], axis=1)
        bond.columns = np.concatenate([bond.columns, cell], axis=1)
        bond.crossings, self.cores[k] = crossings, wider.reshape(left, size, rank + 1)
        return True

    def _add_row(self, k: int, cells: np.ndarray) -> np.ndarray:
        """Extend core `k` for the newest row of the bond before it. Return that row's values at `cells`."""
        bond, (_, size, rank) = self._bonds[k + 1], self.cores[k].shape
        asked = np.empty((len(cells), rank * size + cells.shape[1]), np.intp)
        asked[:k], asked[k:, rank * size :] = self._bonds[k].rows[:k, -1:], cells[k:]
        fibres = asked[:, : rank * size].reshape(len(cells), rank, size)
        fibres[k], fibres[k + 1 :] = self._indices[k], bond.columns[k + 1 :, :, None]
        values = self._oracle(asked)
        weights = values[: rank * size].reshape(rank, size)
        if rank:
            # However ill-conditioned the crossings are, these weights give the values back to rounding.
            dtype = np.promote_types(values.dtype, bond.crossings.dtype)
            factors, order, _ = routine("getrf", dtype)(bond.crossings)
            weights = routine("getrs", dtype)(factors, order, weights, trans=1)[0]
        self.cores[k] = np.ascontiguousarray(np.concatenate([self.cores[k], weights.T[None]]))
        return values[rank * size :]
