"""Refilling: put the train's values into the gaps, fit the filled tensor by a dense method, and repeat.

The filled tensor's error is never below that of the known cells, and equals it for the train in the gaps. So
whatever lowers the first lowers the second. Gaps change slowly that way, which momentum makes up for.
"""

from collections.abc import Sequence
from dataclasses import replace

from sketchtt._support.magnitude import relative
from sketchtt.linalg.least_squares import NormalEquations
from sketchtt.solvers.als.control import Control
from sketchtt.solvers.als.starts import users_start
from sketchtt.solvers.als.sweep import proximal_als
from sketchtt.solvers.settings import Outcome, Settings, Tolerance
from sketchtt.solvers.svd.solve import fast_svd, is_unresolved, sparse_svd
from sketchtt.solvers.svd.two_pass import Bases
from sketchtt.sources.source import Source
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, as_double, ranks_of, shape_of
from sketchtt.train.orthogonal import shift_left
from sketchtt.train.ranks import count_parameters
from sketchtt.train.resizing import with_ranks


def refill(source: Source, settings: Settings, bases: Sequence[Bases | None], must_sweep: bool) -> Outcome:
    """Fit the known cells. `bases` are for two passes over the filled tensor.

    With a tolerance, sweeps follow only if they `must_sweep`, or if the caps on the ranks are in the way.
    """
    if settings.tol is None:
        start = users_start(source, settings.ranks, settings)
        start = start or _truncate(source, source.constant(), settings, bases).cores
        return _sweep(source, start, settings)
    tol = settings.tol.relative_to(source)
    found = _within(source, tol, settings, bases)
    if found.error <= tol and not must_sweep:
        return found
    swept = _sweep(source, users_start(source, ranks_of(found.cores), settings) or found.cores, settings)
    is_worse = swept.error > max(tol, found.error)
    return replace(found, stop_reason=swept.stop_reason, history=swept.history) if is_worse else swept


def _truncate(source: Source, cores: Cores, settings: Settings, bases: Sequence[Bases | None]) -> Outcome:
    """Return TT-SVD of the data with `cores` in its gaps."""
    filled = source.filled(cores).source
    outcome = sparse_svd(filled, settings) if filled.kind == "sparse" else fast_svd(filled, settings, bases)
    return replace(outcome, cores=as_double(outcome.cores), excess=0.0)


def _extrapolated(cores: Cores, before: Cores, weight: float) -> Cores:
    """Return ``cores + weight * (cores - before)``, with the sum of their ranks."""
    return add([cores[0] * (1 + weight), *cores[1:]], [before[0] * -weight, *before[1:]])


def _within(source: Source, tol: float, settings: Settings, bases: Sequence[Bases | None]) -> Outcome:
    """Approach the tolerance from above, and then go on for as long as the train shrinks."""
    tuning, size = settings.tuning.refill, source.root_mean_square(source.energy)
    level, model = source.spread(), source.constant()
    before, best = model, None
    sizes: list[int] = []
    while len(sizes) < tuning.most_rounds:
        level = max(tol, level * tuning.tightening)
        outcome = _truncate(source, model, replace(settings, tol=Tolerance(level * size, True)), bases)
        model, before = (
            _extrapolated(outcome.cores, before, MOM if level == tol and sizes else MOM0),
            outcome.cores,
        )
        if level > tol:
            continue
        sizes.append(count_parameters(shape_of(outcome.cores), ranks_of(outcome.cores)))
        best = outcome if sizes[-1] == min(sizes) else best
        if len(sizes) > 2 and min(sizes) >= (1 - tuning.least_saving) * min(sizes[:-2]):
            break
    assert best is not None
    return replace(best, error=source.error(source.as_stored(best.cores)), is_estimate=False)


MOM0, MOM = 0.0, 0.8


class _Refilled:
    """Exact subproblems on the filled tensor, and Nesterov's momentum between sweeps."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._settings = source, settings
        self._before: Cores = []
        self._rounds = 0
        self._error = 1.0

    def error(self, cores: Cores) -> float:
        """Fill in `cores` and return their error, from the read that also begins the next sweep."""
        filled, cores = self._source.filled(cores), list(cores)
        for k in range(len(cores) - 1, 0, -1):
            shift_left(cores, k, self._settings.workers)
        self._contractions = filled.source.contractions()
        self._first = self._contractions.around(cores, 0)
        error = relative(filled.lost(), self._source.energy)
        # Momentum that has overshot starts afresh.
        self._rounds, self._error = (self._rounds + 1) * (error <= self._error), error
        return error

    def begin_sweep(self, error: float) -> None:
        pass

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        return NormalEquations(None, self._contractions.around(cores, k) if k else self._first)

    def extrapolate(self, cores: Cores) -> Cores:
        """Carry on in the direction from the last sweep's result to this one's, at the same ranks."""
        before, self._before = self._before, list(cores)
        if not before or not self._rounds:
            return cores
        further = _extrapolated(cores, before, self._rounds / (self._rounds + NEST))
        return with_ranks(further, ranks_of(cores), self._settings.rng)


NEST = 3


def _sweep(source: Source, start: Cores, settings: Settings) -> Outcome:
    subproblems = _Refilled(source, settings)
    control = Control(settings, subproblems.error, source.restore, "exact")
    control.offer(start)
    proximal_als(start, subproblems, control, settings.workers, subproblems.extrapolate)
    error = (
        source.error(source.as_stored(control.cores))
        if is_unresolved(control.error, source)
        else control.error
    )
    return Outcome(control.cores, error, False, "tt-als", str(control.stop_reason), control.history)
