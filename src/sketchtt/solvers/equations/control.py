"""Between the sweeps of an equation: when to try harder, when to trim the ranks, and when to give up."""

import math
from operator import le

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt.solvers.equations.enriched import EnrichedSubproblems, Iterate
from sketchtt.train.cores import Cores, ranks_of, shape_of


class EquationControl:
    """Sweeps enrich until `tol` is met or they stall. One that does not enrich then trims the ranks.

    `best` has the least residual among the iterates within the `caps`, and `best_error` is its relative one.
    `stop_reason` is "converged", "max_sweeps", or what has stalled them: "rank", "precision" or "progress".
    """

    sigma = 0.0
    best: Iterate

    def __init__(
        self, problem: EnrichedSubproblems, tol: float, caps: tuple[int, ...], most: int, progress: Progress
    ) -> None:
        self._problem, self._tol, self._caps, self._most, self._progress = problem, tol, caps, most, progress
        problem.aim = tuning.Convergence.first_aim * tol / math.sqrt(len(caps) - 1)
        problem.enriches = most > 1
        self.sweeps, self.error, self.best_error = 0, math.inf, math.inf
        # The residual to beat, and the sweeps since it was set.
        self._mark, self._idle = math.inf, 0
        # The most parameters so far, and the least residual in units of its own rounding.
        self._largest, self._roundings = 0, math.inf
        self.stop_reason: str | None = None
        self._obstacle = ""

    def record(self, cores: Cores, squared_steps: float) -> None:
        """Take the result of a sweep."""
        problem, rules = self._problem, tuning.Convergence
        self.sweeps += 1
        before = self.error
        self._judge(cores)
        problem.persists |= self.error > before / 2
        self._progress.note(f"residual {self.error:.3g}")
        self._progress.advance()
        is_met = self.best_error <= self._tol
        if not problem.enriches and (is_met or self._obstacle or self.sweeps == self._most):
            self.stop_reason = "converged" if is_met else self._obstacle or "max_sweeps"
            return
        self._obstacle = self._find_obstacle(cores)
        goes_on = self.error > self._tol and not self._obstacle and self.sweeps + 1 < self._most
        # If the cores begin nearly solved and the residual stays, it is the bonds that drop too much.
        is_stuck = self._idle or not problem.enriches
        if goes_on and is_stuck and problem.misfit <= rules.nearly_solved * problem.allowed:
            problem.aim *= max(0.1, self._tol / self.error / 2)
        problem.enriches = goes_on

    def _judge(self, cores: Cores) -> None:
        problem = self._problem
        # Near rounding the residual jumps about, so the best iterate need not be the last.
        is_erratic = problem.misfit <= tuning.Convergence.amplified_roundings * problem.floor
        if problem.enriches and not (problem.always_measures or is_erratic):
            self.error = problem.misfit / problem.unit
            return
        iterate = problem.measured(problem.trains(cores))
        self.error = float(iterate.residuals.max()) / problem.unit
        is_allowed = all(map(le, ranks_of(iterate.trains[0]), self._caps))
        # A trimmed train that will do is worth more than a better one.
        if is_allowed and self.error <= max(self.best_error, self._tol):
            self.best, self.best_error = iterate, self.error

    def _find_obstacle(self, cores: Cores) -> str:
        """Count the sweeps without progress. Once they are too many, say why."""
        problem, rules = self._problem, tuning.Convergence
        size = sum(core.size for core in cores)
        is_growing, self._largest = size > rules.growth * self._largest, max(size, self._largest)
        self._roundings = min(self._roundings, self.error * problem.unit / problem.floor)
        is_rounding = self._roundings <= rules.roundings
        share, patience = (
            rules.growing if is_growing else rules.capped if problem.is_capped else rules.settled
        )
        if is_rounding:
            share, patience = rules.rounded
        is_free = is_growing and not is_rounding and math.prod(shape_of(cores)) <= rules.small_system
        if self.error < share * self._mark or (problem.has_descended and not is_rounding):
            self._idle, self._mark = 0, min(self.error, self._mark)
        else:
            self._idle = 1 if is_free else self._idle + 1
        if self._idle < patience and not problem.is_final:
            return ""
        if problem.is_capped and not is_rounding:
            return "rank"
        return "precision" if self._roundings <= rules.amplified_roundings else "progress"
