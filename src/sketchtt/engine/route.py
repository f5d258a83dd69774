"""What the planner is asked, and what it answers."""

from typing import Literal, NamedTuple

from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.svd.two_pass import Bases

METHODS = ("auto", "tt-ts", "one-pass", "two-pass", "tt-als", "tt-random", "tt-svd")
GAP_METHODS = ("auto", "tt-als")

Direct = Literal["reference SVD", "small SVD", "subspace SVD", "two passes", "sparse SVD", "rounding"]
Sweeps = Literal["exact sweeps", "sketched sweeps", "sampled sweeps"]
Start = Direct | Literal["sparse start", "pilot sketch"]


class Request(NamedTuple):
    """What the user wants. With `tol`, `ranks` are caps. `given` names the arguments that were set."""

    method: str
    ranks: tuple[int, ...]
    tol: float | None = None
    sketch_size: int | None = None
    given: frozenset[str] = frozenset()


class Route(NamedTuple):
    """How a request is served."""

    solver: Direct | Sweeps | Literal["one pass", "refilling", "completion"]
    reason: str
    # What gives the solver its first cores, and for a tolerance its ranks. `init` replaces those cores.
    start: Start | None = None
    # Whether errors come from the data or from an independent sketch.
    measure: Literal["exact", "probe"] = "exact"
    # Whether the input is first copied into a dense array.
    load: bool = False
    # For two passes, the bases of each attempt; and the sizes of a one-pass or a pilot sketch.
    bases: tuple[Bases | None, ...] = ()
    sizes: Sizes | None = None
    # For sketched and sampled sweeps, the rows for each unknown.
    rows: int = 0
    # Whether exact sweeps follow if the result may be more than 1% from TT-SVD's.
    may_refine: bool = False
    # For refilling: whether sweeps follow even if a tolerance is met. And a basis to try first, for a mode
    # along which the gaps are constant, with the most vectors and the largest loss that it may have.
    must_sweep: bool = False
    projection: tuple[Bases, int, float] | None = None
    # The name to report if it is not the solver's own.
    method: str | None = None
    # The given arguments that have no effect on this route.
    unused: tuple[str, ...] = ()
