"""The choice of a tile's train: a transform for each mode, and the bonds that save bytes.

Bonds are cut one at a time, as in TT-SVD, but always the one that saves most, and only while one does.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import generator
from sketchtt._support.threads import map_parallel, threads_for
from sketchtt.coding import bonds
from sketchtt.coding.bonds import Bond
from sketchtt.coding.settings import Effort
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.solvers.svd.any_axes import spectrum_along, vectors_for
from sketchtt.stt.cores import joined, rounded_core
from sketchtt.stt.estimates import Energies, Fibres, FibreSample, sampled_energies
from sketchtt.stt.train import TrainBasis, projected, transformed
from sketchtt.stt.transforms import NONE, analyse, synthesise, transforms_for

# Gives the squared error that coding should leave in a coefficient.
NoiseRule = Callable[[Energies], float]


class Fitted(NamedTuple):
    """A train whose middle core is not yet rounded, and the noise and the energies that it was made for."""

    layout: TrainBasis
    middle: np.ndarray
    noise: float
    energies: Energies


class _Mode(NamedTuple):
    """The fibres of a mode, a sample of them, and the mode's best transform if it gets no core."""

    fibres: Fibres
    sample: FibreSample
    transform: int


class _Candidate(NamedTuple):
    bond: Bond
    spectrum: Spectrum


def fit_train(values: np.ndarray, noise_for: NoiseRule, effort: Effort) -> Fitted:
    """Return the train that codes `values` in the fewest bytes, as far as estimates can tell.

    They are in units of the error allowed, so the train loses an energy of about their number.
    """
    search = _Search(values, effort)
    while search.cut_bond(noise_for(search.energies())):
        pass
    energies = search.energies()
    noise = noise_for(energies)
    layout = TrainBasis(values.shape, tuple(search.chosen))
    if not search.bonds:
        return Fitted(layout, search.array, noise, energies)
    for number, bond in enumerate(search.bonds):
        is_outermost = not any(bond.axes[0] in later.axes for later in search.bonds[number + 1 :])
        layout, values = _with_core(
            layout, values, bond, search.array if is_outermost else None, noise, effort
        )
    middle = transformed(values, range(values.ndim), layout.middle()[1], effort.workers)
    return Fitted(layout, np.ascontiguousarray(middle), noise, energies)


class _Search:
    """The middle core so far, with bases that are not yet rounded."""

    def __init__(self, values: np.ndarray, effort: Effort) -> None:
        self._effort = effort
        self.chosen = [transforms_for(length)[-1] for length in values.shape]
        self.array = transformed(values, range(values.ndim), self.chosen, effort.workers)
        self.bonds: list[Bond] = []
        # The axes that are still modes, and those for which a core has proved useless.
        self._modes = {axis for axis, length in enumerate(values.shape) if length > 1}
        self._useless: set[tuple[int, ...]] = set()
        self._dropped = 0.0

    def energies(self) -> Energies:
        return sampled_energies(self.array, self._dropped, sum(bond.entries for bond in self.bonds))

    def cut_bond(self, noise: float) -> bool:
        """Give each mode its best transform, and cut the best bond. Return whether there was one."""
        threads = threads_for(8 * self.array.size, self._effort.workers)
        modes = sorted(self._modes)
        judged = dict(zip(modes, map_parallel(partial(self._judge_mode, noise), modes, threads), strict=True))
        groups = sorted(self._groups(), key=lambda axes: (-self._rows(axes), axes))
        candidates = map_parallel(partial(self._judge_group, noise, judged), groups, threads)
        self._useless |= {bond.axes for bond, _ in candidates if bond.saving <= 0}
        if best := _next_bond(candidates):
            self._project(*best)
        for axis in sorted(self._modes):
            if (new := judged[axis].transform) != (old := self.chosen[axis]):
                plain = synthesise(self.array, axis, old, self.array.shape[axis], self._effort.workers)
                self.array, self.chosen[axis] = analyse(plain, axis, new, self._effort.workers), new
        return best is not None

    def _groups(self) -> set[tuple[int, ...]]:
        """Return each mode, and the shortest and the longest run of axes at either end of the train."""
        groups: set[tuple[int, ...]] = {(axis,) for axis in self._modes}
        axes = [axis for axis, length in enumerate(self.array.shape) if length > 1]
        for order in (axes, axes[::-1]):
            runs = [tuple(sorted(order[:count])) for count in range(2, len(order) - 1)]
            runs = [run for run in runs if self._rows(run) ** 2 <= self.array.size]
            groups |= {*runs[:1], *runs[-1:]}
        # A basis for the longer side of an unfolding would be larger than what it replaces.
        return {axes for axes in groups - self._useless if self._rows(axes) ** 2 <= 2 * self.array.size}

    def _rows(self, axes: tuple[int, ...]) -> int:
        return math.prod(self.array.shape[axis] for axis in axes)

    def _judge_mode(self, noise: float, axis: int) -> _Mode:
        fibres = Fibres(self.array, axis, noise)
        sample, kinds = fibres.sample(), transforms_for(fibres.length)
        plain = synthesise(sample.fibres, 0, self.chosen[axis], fibres.length)
        return _Mode(
            fibres, sample, min(kinds, key=lambda kind: sample.cost_of(analyse(plain, 0, kind), noise))
        )

    def _judge_group(self, noise: float, judged: dict[int, _Mode], axes: tuple[int, ...]) -> _Candidate:
        merged = np.ascontiguousarray(joined(self.array, axes))
        fibres = judged[axes[0]].fibres if len(axes) == 1 else Fibres(merged, axes[0], noise)
        sample = judged[axes[0]].sample if len(axes) == 1 else fibres.sample()
        enough = max(tuning.Coding.fibres_per_vector * vectors_for(fibres.length), tuning.Bonds.fewest_fibres)
        is_sampled = fibres.count > 3 * enough
        cells, along = (fibres.sample(enough).weighted(), 0) if is_sampled else (merged, axes[0])
        spectrum = spectrum_along(cells, [along], merged.size, generator(self._effort.seed), workers=1)
        lengths = [self.array.shape[axis] for axis in axes]
        given = tuple(self.chosen[axis] if axis in judged else NONE for axis in axes)
        best = tuple(judged[axis].transform if axis in judged else NONE for axis in axes)
        vectors = spectrum.left_basis(len(spectrum.energies))
        bond = bonds.judged_bond(sample, vectors, axes, lengths, given, best, noise)
        return _Candidate(bond._replace(is_sampled=is_sampled), spectrum)

    def _project(self, bond: Bond, spectrum: Spectrum) -> None:
        if bond.is_completed:
            lengths = [self.array.shape[axis] for axis in bond.axes]
            given = [self.chosen[axis] if axis in self._modes else NONE for axis in bond.axes]
            change = bonds.converted(np.eye(len(bond.vectors)), lengths, given, bond.transforms)
            basis = change.T @ bonds.completed(bond.vectors[:, : bond.rank])
        else:
            # The noise is not yet final, so some vectors are kept to spare.
            kept = bond.rank + bond.rank // 4 + 2
            basis, self._dropped = spectrum.left_basis(kept), self._dropped + spectrum.tail(kept)
        self.array = projected(self.array, bond.axes, basis, self._effort.workers)
        for axis, kind in zip(bond.axes, bond.transforms, strict=True):
            if axis in self._modes:
                self.chosen[axis] = kind
        self._modes -= set(bond.axes)
        self._useless = {axes for axes in self._useless if not set(axes) & set(bond.axes)}
        self.bonds.append(bond)


def _next_bond(candidates: list[_Candidate]) -> _Candidate | None:
    """Return the bond that saves most, or first a good one within it, which makes its basis smaller."""
    best = max(candidates, key=lambda candidate: candidate.bond.saving, default=None)
    if best is None or best.bond.saving <= 0:
        return None
    inner = _next_bond([other for other in candidates if set(other.bond.axes) < set(best.bond.axes)])
    return inner if inner and inner.bond.saving > tuning.Bonds.inner_share * best.bond.saving else best


def _with_core(
    layout: TrainBasis,
    values: np.ndarray,
    bond: Bond,
    planned: np.ndarray | None,
    noise: float,
    effort: Effort,
) -> tuple[TrainBasis, np.ndarray]:
    """Round a bond's basis, and project on it. The `planned` middle core, if it has the bond, refines it."""
    lengths = [values.shape[axis] for axis in bond.axes]
    rows, plain = math.prod(lengths), (NONE,) * len(lengths)
    vectors, levels, count = bond.vectors, bond.levels, bond.rank
    # A bond within this one has been rounded since its vectors were found.
    if bond.is_sampled or any(core.axes[0] in bond.axes for core in layout.cores):
        found = spectrum_along(values, bond.axes, values.size, generator(effort.seed), effort.workers)
        vectors = bonds.converted(found.left_basis(rows), lengths, plain, bond.transforms)
    if planned is not None:
        sample = Fibres(planned, bond.axes[0], noise).sample()
        levels = bonds.precision_levels(sample, noise, rows)[: vectors.shape[1]]
        if not bond.is_completed:
            count = bonds.cheapest_rank(sample.truncated_costs(noise), bonds.column_bits(vectors, levels)[0])
    count = min(count, vectors.shape[1])
    core = rounded_core(bond.axes, vectors, levels[:count], rows if bond.is_completed else count)
    analysis = core.basis()
    if rows <= tuning.Coding.longest_exact_basis:
        # Transforming a short basis is less work than transforming the data.
        analysis = bonds.converted(np.eye(rows), lengths, plain, bond.transforms).T @ analysis
    else:
        values = transformed(values, bond.axes, layout.middle()[1], effort.workers)
    values = projected(values, bond.axes, analysis, effort.workers)
    return layout._replace(cores=(*layout.cores, core)), values
