"""The choice of a plan. It follows from an input's traits and the request, and reads no data."""

from sketchtt.engine.planner.gaps import choose_for_gaps
from sketchtt.engine.planner.loading import is_faster_dense
from sketchtt.engine.planner.request import Choice, Request
from sketchtt.engine.planner.svd import choose_svd
from sketchtt.engine.planner.sweeps import choose_one_pass, choose_sweeps
from sketchtt.engine.plans.svd import SparseSvd
from sketchtt.sources.facts import Traits

METHODS = ("auto", "tt-ts", "one-pass", "two-pass", "tt-als", "tt-random", "tt-svd")
GAP_METHODS = ("auto", "tt-als")
_SWEEPING = ("tt-als", "tt-ts", "tt-random")


def choose(traits: Traits, request: Request) -> Choice:
    """Return the plan for an input and a request, or raise an error if there is none."""
    method = request.method
    if traits.gaps:
        return choose_for_gaps(traits, traits.gaps, request)
    if method == "one-pass" or not traits.can_reread:
        return choose_one_pass(traits, request)
    if method in _SWEEPING:
        return choose_sweeps(traits, request, method, f"method {method!r} was asked for")
    if "init" in request.given:
        return choose_sweeps(traits, request, "tt-als", "a start was given, so exact sweeps improve it")
    if traits.entries is None or method != "auto" or is_faster_dense(traits, request):
        return choose_svd(traits, request)
    reason = "the data is too sparse to be made dense, so {} on its entries"
    if request.tol is None:
        return choose_sweeps(traits, request, "tt-als", reason.format("exact sweeps run"))
    return Choice(SparseSvd(), reason.format("TT-SVD finds the ranks"))
