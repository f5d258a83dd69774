"""The choice of a tile's train: a transform for each mode, and the bonds that save bytes.

Bonds are cut one at a time, as in TT-SVD, but in any order, and only while one saves bytes.
Each basis is rounded before the array is projected on it, so the array that is left is the middle core.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.bonds import Bond, Unfolding
from sketchtt.coding.settings import Effort
from sketchtt.stt.cores import OuterCore, rounded_core
from sketchtt.stt.estimates import Energies, sampled_energies
from sketchtt.stt.train import TrainBasis, projected, retransformed
from sketchtt.stt.transforms import COSINE, NONE, WAVELET, transforms_for

# Gives the squared error that coding should leave in a coefficient.
NoiseRule = Callable[[Energies], float]


class Fitted(NamedTuple):
    """A train whose middle core is not yet rounded, and the noise and the energies that it was made for."""

    layout: TrainBasis
    middle: np.ndarray
    noise: float
    energies: Energies


def fit_train(
    values: np.ndarray, noise_for: NoiseRule, effort: Effort, may_overwrite: bool = False
) -> Fitted:
    """Return the train that codes `values` in the fewest bytes, as far as estimates can tell.

    They are in units of the error allowed, so the train loses an energy of about their number.
    """
    rules = tuning.Bonds.thorough if effort.level == "best" else tuning.Bonds.quick
    given = [WAVELET if n > tuning.Bonds.short_mode else COSINE if n > 1 else NONE for n in values.shape]
    coefficients = retransformed(values, [NONE] * values.ndim, given, effort.workers, may_overwrite)
    search = _Search(coefficients, given, list(given), rules, effort.workers)
    first = noise = noise_for(search.energies)
    is_searching = True
    while is_searching:
        bond = search.next_bond(noise)
        is_searching = bond is not None
        if bond:
            search.cut(bond)
            noise = noise_for(search.energies)
        # The better the energy is gathered, the more noise an error allows, and the coarser a basis may be.
        # Most of that comes with the first cut, which is quick to make again.
        is_due = len(search.cores) == 1 if is_searching else len(search.cores) > 0
        if is_due and max(noise / first, first / noise) > rules.recut_beyond:
            cores, search = search.cores, _Search(coefficients, given, search.chosen, rules, effort.workers)
            for core in cores:
                search.cut(search.bond_for(core.axes, noise))
            first = noise
    search.finish(noise, may_overwrite or search.array is not values)
    layout = TrainBasis(values.shape, tuple(search.chosen), tuple(search.cores))
    # If the bonds alone lose too much, the rule asks for no noise at all, which is no guide to a better fit.
    noise = max(noise_for(search.energies), first / 4)
    return Fitted(layout, np.ascontiguousarray(search.array), noise, search.energies)


class _Search:
    """The outer cores so far, and the array that is left. Its axes have the transforms `given`.

    A mode gets the transform that was `chosen` for it only at the end, when the array is smallest.
    """

    def __init__(
        self, array: np.ndarray, given: list[int], chosen: list[int], rules: tuning.Search, workers: int
    ) -> None:
        self._given, self.chosen, self._rules, self._workers = given, chosen, rules, workers
        self.array, self._cells = array, array.size
        self.energies = sampled_energies(array, 2 * rules.judged_cells, 0, 0)
        self.cores: list[OuterCore] = []
        # The axes that are still modes, and those whose transform was chosen on the present array.
        self._modes = {axis for axis, length in enumerate(array.shape) if length > 1}
        self._judged: set[int] = set()
        self._useless: set[tuple[int, ...]] = set()

    def next_bond(self, noise: float) -> Bond | None:
        """Judge the modes and then runs of axes, from the shortest on, until some bond is decisive."""
        bonds: list[Bond] = []
        for axes in sorted(self._groups(), key=lambda axes: (len(axes) > 1, self._rows(axes), axes)):
            decisive = self._rules.decisive_saving * (1 if len(axes) > 1 else 2)
            if any(bond.saving > decisive for bond in bonds):
                break
            bonds.append(self.bond_for(axes, noise))
        self._useless |= {bond.axes for bond in bonds if bond.saving <= 0}
        return _best_of(bonds)

    def bond_for(self, axes: tuple[int, ...], noise: float) -> Bond:
        return self._unfolding(axes, noise).best_bond(self._stored(axes))

    def cut(self, bond: Bond) -> None:
        """Round the basis of `bond`, and project the array on it."""
        axes, (rows, rank) = bond.axes, bond.vectors.shape
        core = rounded_core(axes, bond.vectors, bond.levels, rank)
        if rows > tuning.Bonds.longest_whole_basis:
            self._transform(self._modes.intersection(axes), may_overwrite=False)
        basis, given = core.basis(), tuple(self._given[axis] for axis in axes)
        if given != self._stored(axes):
            # Transforming a short basis is less work than transforming the array.
            identity = np.eye(rows).reshape(*(self.array.shape[axis] for axis in axes), rows)
            basis = retransformed(identity, given, self._stored(axes)).reshape(rows, rows).T @ basis
        new = [NONE if axis in axes else kind for axis, kind in enumerate(self._given)]
        self._become(projected(self.array, axes, basis, self._workers), new, bond.dropped, bond.entries)
        self.cores.append(core)
        self._modes, self._judged = self._modes - set(axes), set()
        self._useless = {other for other in self._useless if not set(other) & set(axes)}

    def finish(self, noise: float, may_overwrite: bool) -> None:
        """Give the modes that are left their best transforms."""
        for axis in self._modes - self._judged:
            self._unfolding((axis,), noise)
        self._transform(self._modes, may_overwrite)

    def _groups(self) -> set[tuple[int, ...]]:
        """Return each mode, and the shortest and the longest run of axes at either end of the train."""
        groups: set[tuple[int, ...]] = {(axis,) for axis in self._modes}
        axes = [axis for axis, length in enumerate(self.array.shape) if length > 1]
        for order in (axes, axes[::-1]):
            runs = [tuple(sorted(order[:count])) for count in range(2, len(order) - 1)]
            runs = [run for run in runs if self._rows(run) ** 2 <= self.array.size]
            groups |= {*runs[:1], *runs[-1:]}
        # A basis for the longer side of an unfolding seldom pays, unless cores have shrunk the other side.
        longest = max(math.isqrt(2 * self.array.size), tuning.Bonds.longest_whole_basis if self.cores else 0)
        return {axes for axes in groups - self._useless if self._rows(axes) <= longest}

    def _rows(self, axes: tuple[int, ...]) -> int:
        return math.prod(self.array.shape[axis] for axis in axes)

    def _stored(self, axes: tuple[int, ...]) -> tuple[int, ...]:
        """Return the transforms in which a basis for `axes` is stored."""
        return tuple(self.chosen[axis] if axis in self._modes else NONE for axis in axes)

    def _unfolding(self, axes: tuple[int, ...], noise: float) -> Unfolding:
        """Sample the fibres along `axes`. For a single mode, also choose its transform."""
        given = [self._given[axis] for axis in axes]
        unfolding = Unfolding(self.array, axes, given, noise, self._cells, self._rules)
        if len(axes) == 1:
            kinds = transforms_for(self._rows(axes))
            self.chosen[axes[0]] = min(kinds, key=lambda kind: unfolding.cost_in((kind,)))
            self._judged.add(axes[0])
        return unfolding

    def _transform(self, modes: set[int], may_overwrite: bool) -> None:
        new = [self.chosen[axis] if axis in modes else kind for axis, kind in enumerate(self._given)]
        if new != self._given:
            self._become(retransformed(self.array, self._given, new, self._workers, may_overwrite), new)

    def _become(self, array: np.ndarray, given: list[int], dropped: float = 0, entries: float = 0) -> None:
        dropped, entries = self.energies.dropped + dropped, self.energies.entries + entries
        self.energies = sampled_energies(array, 2 * self._rules.judged_cells, dropped, entries)
        self.array, self._given = array, given


def _best_of(bonds: list[Bond]) -> Bond | None:
    """Return the bond that saves most, or first a good one within it, which makes its basis smaller."""
    best = max(bonds, key=lambda bond: bond.saving, default=None)
    if best is None or best.saving <= 0:
        return None
    inner = _best_of([other for other in bonds if set(other.axes) < set(best.axes)])
    return inner if inner and inner.saving > tuning.Bonds.inner_share * best.saving else best
