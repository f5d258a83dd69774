"""Whether an input is first copied into a dense array."""

import math

from sketchtt import tuning
from sketchtt._support.axes import MOST_AXES
from sketchtt._support.memory import format_bytes
from sketchtt.engine.planner.request import Request
from sketchtt.sources.facts import Traits
from sketchtt.train.ranks import first_cut


def reason_to_load(traits: Traits, request: Request) -> str:
    """Say why the input should be copied into a dense array; nothing if it should not."""
    cells = math.prod(traits.shape)
    if traits.entries is not None:
        if cells > max(tuning.Density.harmless_cells, tuning.Density.cells_per_entry * traits.entries):
            raise MemoryError(
                f"method {request.method!r} would densify a sparse tensor of {traits.entries} entries into "
                f"{format_bytes(8 * cells)} of memory; use 'auto', 'tt-als' or 'tt-ts', which keep it sparse"
            )
        return "the sparse data is full enough to be made dense"
    if traits.memory is None:
        return ""
    if request.tol is None and first_cut(traits.shape, request.ranks[1:-1]) is None:
        return "the data was loaded, as its train is no smaller"
    is_small = cells * traits.dtype.itemsize <= min(traits.memory // 2, tuning.Memory.small_bytes)
    if is_small and not traits.is_remote and request.method != "two-pass":
        return "the data is small enough to be loaded"
    return ""


def loaded(traits: Traits) -> Traits:
    return Traits(traits.shape, traits.dtype)


def is_faster_dense(traits: Traits, request: Request) -> bool:
    density = tuning.Density
    cells_per_entry = min(density.cells_per_entry_and_rank * max(request.ranks), density.cells_per_entry)
    most = max(density.always_dense_cells, cells_per_entry * (traits.entries or 0))
    return (
        math.prod(traits.shape) <= min(most, density.most_densified_cells) and len(traits.shape) <= MOST_AXES
    )
