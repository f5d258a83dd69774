"""Refilling data that is too large to load, in rounds of one read each.

A read gives the exact error of a train, and a stand-in for the data near it. Sweeps on that stand-in propose
the next train, and a wider fit says in which space the next read should keep the residual.
"""

from dataclasses import replace

from sketchtt import tuning
from sketchtt._support.magnitude import relative
from sketchtt.solvers.als.history import ROUNDING, History
from sketchtt.solvers.gaps.proposals import AtRanks, Proposer, ToTolerance, Widths
from sketchtt.solvers.gaps.refill import Svd, filled_svd
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.solve import rounding_error
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.sources.gaps.stand_in import StandIn
from sketchtt.train.arithmetic import subtract
from sketchtt.train.orthogonal import norm


def refill_in_rounds(source: DenseGaps, settings: Settings, svd: Svd, widths: Widths) -> Outcome:
    """Fit the known cells, from an `svd` at the first of the `widths`. The history has an entry a round."""
    wide = filled_svd(source, source.constant(), settings.aiming_at(None, widths.first), svd).cores
    tol, stand_in = settings.tol_for(source), StandIn.implied(source, wide)
    proposer: Proposer = (
        ToTolerance(source, wide, settings, widths) if tol else AtRanks(source, wide, settings)
    )
    history = History(stand_in.anchor, 1.0, settings)
    del wide

    def merit(outcome: Outcome) -> tuple[float, int, float]:
        return max(outcome.error, tol or 0), outcome.n_parameters, outcome.error

    best, setbacks = None, 0
    while setbacks < tuning.Refill.most_setbacks:
        proposer.improve(stand_in)
        if best and not proposer.promises_more(best, len(history.sweeps) >= tuning.Refill.usual_rounds):
            break
        proposer.widen(stand_in)
        cores, step = proposer.cores, norm(subtract(proposer.cores, stand_in.anchor))
        # The next stand-in takes over its memory.
        del stand_in
        stand_in = StandIn.read(source, source.units.as_stored(cores), proposer.wide)
        found = Outcome(cores, relative(stand_in.lost, source.energy), False, "tt-als")
        history.add(cores, found.error, step**2, 0.0)
        best, setbacks = (found, 0) if not best or merit(found) < merit(best) else (best, setbacks + 1)
        if not tol and best.error <= max(ROUNDING, rounding_error(source) / 2):
            break
    assert best is not None
    reason = "max_sweeps" if proposer.is_spent else "converged"
    return replace(best, stop_reason=reason, history=history.sweeps)
