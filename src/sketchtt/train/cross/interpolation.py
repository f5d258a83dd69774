"""A train that passes through chosen fibres of a function, and grows by one rank at a bond at a time.

Bond k has rows, which are indices of the modes up to k, and as many columns, which are indices of the modes
after it. Each row extends a row of the bond before. Core k holds the weights by which the chosen rows make
all such extensions, in the chosen columns. No row or column is ever given up, so no call is wasted.
"""

from collections.abc import Sequence

import numpy as np

from sketchtt.linalg.products import routine
from sketchtt.train.cores import Cores
from sketchtt.train.cross.oracle import Oracle

# A residual this many roundings above zero is still noise.
_NOISE = 16


class _Bond:
    """Rows and columns are kept as whole cells, shaped (d, rank), of which only one side counts."""

    def __init__(self, order: int, rank: int = 0) -> None:
        self.rows = self.columns = np.zeros((order, rank), np.intp)
        # Where each row stands among the extensions, and the values where the rows meet the columns.
        self.pivots = np.zeros(rank, np.intp)
        self.crossings = np.ones((rank, rank))


class Interpolation:
    """It begins with all inner ranks at zero."""

    def __init__(self, oracle: Oracle, caps: Sequence[int]) -> None:
        self._oracle, self._caps, order = oracle, caps, len(oracle.shape)
        # Core k lies between bonds k and k + 1, so the first bond and the last are only the ends.
        self._bonds = [_Bond(order, int(k in (0, order))) for k in range(order + 1)]
        self.cores: Cores = [np.zeros((0, size, int(k == order - 1))) for k, size in enumerate(oracle.shape)]
        if order > 1:
            self.cores[0] = np.zeros((1, oracle.shape[0], 0))

    def sweep(self, cells: np.ndarray, negligible: np.ndarray) -> bool:
        """Raise the rank of each bond that adds more than `negligible` to the error at one of `cells`.

        The error at a cell is a sum with a term for each bond, which takes only one call for each row to
        find. Returns whether any rank grew. If the budget ends on the way, the cores are not a train.
        """
        order, each = len(self.cores), np.arange(cells.shape[1])
        # At each bond, the values where its rows meet the columns that the cells offer.
        offered = self._offered(cells)
        weights, before = np.ones((len(each), 1)), offered[0][0]
        row, has_grown = self._bonds[0].rows[:, 0] if order == 1 and not self.cores[0].size else None, False
        for k in range(order):
            if row is not None:
                values = self._add_row(k, row, cells)
                offered[k] = np.concatenate([offered[k], values[None]]) if k else offered[k]
                before = (weights * offered[k].T).sum(axis=1)
                has_grown = True
            if k == order - 1:
                break
            following = np.matmul(weights[:, None], self.cores[k][:, cells[k]].swapaxes(0, 1))[:, 0]
            after = (following * offered[k + 1].T).sum(axis=1)
            terms = np.abs(before - after) / negligible
            worst, rank = int(terms.argmax()), len(offered[k + 1])
            is_wanted = (terms[worst] > 1 or not rank) and rank < self._caps[k + 1]
            row = self._add_column(k, cells[:, worst]) if is_wanted else None
            if row is not None:
                following = np.matmul(weights[:, None], self.cores[k][:, cells[k]].swapaxes(0, 1))[:, 0]
            weights, before = following, after
        return has_grown

    def _offered(self, cells: np.ndarray) -> list[np.ndarray]:
        bonds, order = self._bonds[:-1], len(cells)
        ranks = [len(bond.pivots) for bond in bonds]
        is_row = np.arange(order)[:, None] < np.repeat(np.arange(order), ranks)
        rows = np.concatenate([bond.rows for bond in bonds], axis=1)
        joined = np.where(is_row[:, :, None], rows[:, :, None], cells[:, None, :])
        values = self._oracle(np.ascontiguousarray(joined.reshape(order, -1))).reshape(sum(ranks), -1)
        ends = np.cumsum(ranks).tolist()
        return [values[end - rank : end] for end, rank in zip(ends, ranks, strict=True)]

    def _add_row(self, k: int, row: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Extend core `k` for a new row of the bond before it. Return that row's values at `cells`."""
        bond, (_, size, rank) = self._bonds[k + 1], self.cores[k].shape
        asked = np.empty((len(row), size * rank + cells.shape[1]), np.intp)
        asked[:k], asked[k:, size * rank :] = row[:k, None], cells[k:]
        fibres = asked[:, : size * rank].reshape(len(row), size, rank)
        fibres[k], fibres[k + 1 :] = np.arange(size)[:, None], bond.columns[k + 1 :, None]
        values = self._oracle(asked)
        weights = _times_inverse(values[: size * rank].reshape(size, rank), bond.crossings)
        self.cores[k] = np.concatenate([self.cores[k], weights[None]])
        return values[size * rank :]

    def _add_column(self, k: int, cell: np.ndarray) -> np.ndarray | None:
        """Give the bond after core `k` a column, and the row where that is fitted worst. Return the row."""
        bond, (left, size, rank) = self._bonds[k + 1], self.cores[k].shape
        asked = np.empty((len(cell), left, size), np.intp)
        asked[:k], asked[k] = self._bonds[k].rows[:k, :, None], np.arange(size)
        asked[k + 1 :] = cell[k + 1 :, None, None]
        asked = asked.reshape(len(cell), -1)
        column, weights = self._oracle(asked), self.cores[k].reshape(left * size, rank)
        crossed = column[bond.pivots]
        residual = column - weights @ crossed
        pivot = int(np.abs(residual).argmax())
        noise = abs(column[pivot]) + np.abs(weights[pivot]) @ np.abs(crossed)
        if not abs(residual[pivot]) > _NOISE * self._oracle.precision * noise:
            return None
        wider = np.empty((left * size, rank + 1), residual.dtype)
        wider[:, rank] = residual / residual[pivot]
        np.subtract(weights, wider[:, rank, None] * weights[pivot], out=wider[:, :rank])
        crossings = np.empty((rank + 1, rank + 1), residual.dtype)
        crossings[:rank, :rank], crossings[rank, :rank] = bond.crossings, weights[pivot] @ bond.crossings
        bond.pivots = np.concatenate([bond.pivots, [pivot]])
        crossings[:, rank] = column[bond.pivots]
        bond.rows = np.concatenate([bond.rows, asked[:, pivot, None]], axis=1)
        bond.columns = np.concatenate([bond.columns, cell[:, None]], axis=1)
        bond.crossings, self.cores[k] = crossings, wider.reshape(left, size, rank + 1)
        return bond.rows[:, rank]


def _times_inverse(values: np.ndarray, crossings: np.ndarray) -> np.ndarray:
    """However ill-conditioned the crossings are, the result times them is `values`, to rounding."""
    if not len(crossings):
        return values
    dtype = np.promote_types(values.dtype, crossings.dtype)
    factors, order, _ = routine("getrf", dtype)(crossings)
    return routine("getrs", dtype)(factors, order, values.T, trans=1)[0].T
