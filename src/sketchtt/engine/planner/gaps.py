"""The choice of a plan for data with gaps."""

import math
from collections.abc import Sequence

from sketchtt import tuning
from sketchtt.engine.bases import summary_budget
from sketchtt.engine.planner.loading import is_faster_dense, loaded
from sketchtt.engine.planner.request import Choice, Request
from sketchtt.engine.planner.svd import fastest_svd
from sketchtt.engine.plans.gaps import Completion, Refilling
from sketchtt.engine.plans.plan import STEERING
from sketchtt.engine.plans.svd import (
    SparseSvd,
)
from sketchtt.sketching.sizes import rows_for
from sketchtt.solvers.gaps.projection import Projection
from sketchtt.solvers.gaps.proposals import Widths
from sketchtt.solvers.svd.two_pass import Bases
from sketchtt.sources.facts import Gaps, Traits
from sketchtt.sources.gaps.land import is_land
from sketchtt.train.ranks import count_parameters


def choose_for_gaps(traits: Traits, gaps: Gaps, request: Request) -> Choice:
    """Choose between sweeps on the known cells alone, and dense plans on the data with its gaps filled."""
    cells, is_sparse = math.prod(traits.shape), traits.entries is not None
    if is_sparse:
        may_list, load = gaps.known == traits.entries, is_faster_dense(traits, request)
    else:
        rank = min(max(request.ranks), tuning.TwoPasses.usual_rank)
        entry_bytes = len(traits.shape) * (tuning.Gaps.entry_bytes + 8 * rank)
        may_list = traits.memory is None or gaps.known * entry_bytes <= traits.memory
        load = traits.memory is None or cells * (max(4, traits.dtype.itemsize) + 1) <= traits.memory // 2
    has_tol = request.tol is not None
    filled = loaded(traits) if load else traits._replace(gaps=None)
    svd = (
        fastest_svd(filled, Request("auto", request.ranks, request.tol))[0]
        if filled.is_dense
        else SparseSvd()
    )
    is_open = not has_tol and "rank" not in request.given and max(request.ranks) > 1
    is_asked = is_open or bool(request.given & {"ridge", "weights"})
    must_list = may_list and is_sparse and (not load or "weights" in request.given)
    is_few = gaps.known / cells < tuning.Gaps.few_known or gaps.known < tuning.Gaps.always_listed
    if is_asked or must_list or _needs_validation(gaps, request, load):
        if must_list or (may_list and is_few):
            return Choice(Completion(), "sweeps run on the known cells alone, and some judge the fit")
        if load:
            return Choice(Completion(svd), "the gaps are refilled, and some known cells judge the fit")
    if is_asked:
        raise ValueError(
            "to choose a rank or to apply a ridge, the data or its known cells must fit in memory; give rank "
            f"or tol and no ridge{', or allow more memory' * (traits.memory is not None)}"
        )

    must_sweep = bool(request.given & STEERING) or request.method == "tt-als"
    projection = None if must_sweep else _plan_projection(traits, gaps, request.ranks, has_tol, load)
    step = tuning.Refill.stored_step if filled.memory and not filled.is_remote else tuning.Refill.step
    widths = None if load or is_sparse or must_sweep else _plan_widths(traits, request)
    if widths:
        svd = fastest_svd(filled, Request("auto", widths.first, None))[0]
    plan = Refilling(svd, load, step, must_sweep, projection, widths)
    return Choice(plan, "the data has gaps, so they are refilled from the train until it settles")


def _needs_validation(gaps: Gaps, request: Request, is_loaded: bool) -> bool:
    """Say whether the gaps are cells to predict, which a plain fit might get wrong."""
    if not gaps.known or gaps.share >= tuning.Gaps.nearly_all:
        return False
    ranks = request.ranks if request.tol is None else None
    return not ((is_loaded or gaps.constant_modes) and is_land(gaps, ranks))


def _plan_widths(traits: Traits, request: Request) -> Widths | None:
    """Choose the wide trains of a stand-in, unless there is no room for one."""
    room = max(traits.memory or 0, tuning.Memory.small_bytes) // tuning.Refill.copies
    widths = Widths(traits.shape, room // (16 if traits.dtype.kind == "c" else 8))
    ranks = (
        request.ranks
        if request.tol is None
        else [min(cap, tuning.Refill.first_rank) for cap in request.ranks]
    )
    first = widths.beyond(ranks, tuning.Refill.width)
    if len(traits.shape) == 1 or count_parameters(traits.shape, first) > widths.most_numbers:
        return None
    return widths._replace(first=first)


def _plan_projection(
    traits: Traits, gaps: Gaps, ranks: Sequence[int], has_tol: bool, is_loaded: bool
) -> Projection | None:
    """Choose a mode along which the gaps are constant, if projecting it leaves much less to refill."""
    shape, order = traits.shape, len(traits.shape)
    if not gaps.constant_modes:
        return None
    mode = max(gaps.constant_modes, key=shape.__getitem__)
    rank = min(ranks[mode or 1], tuning.TwoPasses.usual_rank) if has_tol else ranks[mode or 1]
    most = shape[mode] // tuning.Gaps.gap_shrinkage
    # The projection has the room of the blocks too, which are not read while it is refilled.
    most = int(min(most, 2 * summary_budget(traits) * shape[mode] / math.prod(shape)))
    size = max(
        4 * rank, int(min(rows_for(rank, tuning.Rows.basis_rows), summary_budget(traits) / shape[mode]))
    )
    if most < tuning.Svd.spare + (1 if has_tol else rank):
        return None
    bases = Bases(int(mode == 0), mode or order, size, min(rank, most), may_probe=False)
    return Projection(
        bases, most, tuning.Gaps.projection_loss_loaded if is_loaded else tuning.Gaps.projection_loss_stored
    )
