"""What the planner is asked, and what it answers."""

from typing import NamedTuple

from sketchtt.engine.plans.plan import Plan


class Request(NamedTuple):
    """What the user wants. With `tol`, `ranks` are caps. `given` names the arguments that were set."""

    method: str
    ranks: tuple[int, ...]
    tol: float | None = None
    sketch_size: int | None = None
    given: frozenset[str] = frozenset()


class Choice(NamedTuple):
    """A plan and the reason for it."""

    plan: Plan
    reason: str
    # Whether the input is first copied into a dense array.
    load: bool = False
    # The name to report if it is not the solver's own.
    method: str | None = None
