"""Dense values from cores: whole blocks, single entries, and batches of blocks."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt._kernels.entries import evaluate
from sketchtt._support.keys import check_bounds
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers, run_parallel, split_range
from sketchtt.linalg.products import distance_from_product
from sketchtt.train.cores import Cores, check_chain, ranks_of, reverse, shape_of
from sketchtt.train.scaling import balance, is_in_range, ldexp

_ADVICE = "take a part of the train by indexing it"
# Multiply-adds that are worth a thread, and that a thread may take on before Ctrl-C is looked at.
_WORK_PER_THREAD = 1 << 19
_WORK_PER_CALL = 1 << 27
# Indices that are copied, checked and used while still in cache.
_TABLE = 1 << 16
# Numbers held at once in temporary arrays.
_SCRATCH = 1 << 20


def expand(cores: Cores) -> np.ndarray:
    """Return all entries in C order, as a new flat array."""
    shape = shape_of(cores)
    split, peak = _plan(shape, ranks_of(cores))
    require_memory(peak * cores[0].itemsize, "expanding the train", _ADVICE)
    if len(cores) == 1:
        return cores[0].flatten()
    if is_in_range(cores):
        return np.matmul(*_halves(cores, split)).reshape(-1)

    balanced, exponent = balance(cores)
    values = np.matmul(*_halves(balanced, split)).reshape(-1)
    limits = np.finfo(values.dtype)
    for start in range(0, len(values), _SCRATCH):
        part = values[start : start + _SCRATCH]
        # Entries far below the norm may have underflowed, and yet be in range at the true scale.
        faint = np.flatnonzero(np.abs(part) < limits.tiny / limits.eps)
        part[:] = ldexp(part, exponent)
        if exponent > 0 and len(faint):
            part[faint] = entries(cores, unravel(start + faint, shape))
    return values


def squared_distance(cells: np.ndarray, scale: float, cores: Cores, workers: int) -> tuple[float, float]:
    """Return the squared norms of contiguous ``scale * cells``, and of their difference from a train."""
    if not cells.flags.c_contiguous:
        cells, cores = cells.T, reverse(cores)
    with np.errstate(over="ignore", invalid="ignore"):
        if len(cores) > 1 and cells.dtype.kind != "c" and cores[0].dtype == float and is_in_range(cores):
            left, right = _halves(cores, _plan(cells.shape, ranks_of(cores))[0])
            return distance_from_product(cells.reshape(len(left), -1), scale, left, right, workers)
        data = cells.reshape(-1) * np.float64(scale)
        return squared_norm(data), squared_norm(data - expand(cores))


def fill_gaps(cells: np.ndarray, gaps: np.ndarray, cores: Cores, workers: int) -> float:
    """Write a train into the `gaps` of `cells`, and return its squared distance from the other cells.

    The two arrays are contiguous in one order. The cells are finite and floating, and the cores in range.
    """
    if not cells.flags.c_contiguous:
        cells, gaps, cores = cells.T, gaps.T, reverse(cores)
    cores = [np.ones((1, 1, 1)), *cores] if len(cores) == 1 else cores
    left, right = _halves(cores, _plan(shape_of(cores), ranks_of(cores))[0])
    cells, gaps = cells.reshape(len(left), -1), gaps.reshape(len(left), -1)
    if cells.dtype.kind == "c":
        # The same product in real numbers, with a column for each part of a cell.
        left, right = np.hstack([left.real, left.imag]), np.vstack([right, 1j * right]).copy().view(float)
        cells, gaps = cells.view(cells.real.dtype), gaps.repeat(2, axis=1)
    return distance_from_product(cells, 1.0, left, right, workers, gaps)[1]


def entries(cores: Cores, indices: Sequence[np.ndarray]) -> np.ndarray:
    """Return, flat, the entries at `indices`: an integer array for each mode, all of one shape."""
    # The kernel trusts what it is given, and users can reach the list of cores.
    check_chain(cores)
    cores = [np.ascontiguousarray(core) for core in cores]
    sizes = np.array(shape_of(cores), np.uintp)
    count = indices[0].size
    require_memory(count * cores[0].itemsize, "this selection")
    values = np.empty(count, cores[0].dtype)
    step = max(64, _TABLE // len(cores))

    def fill(part: slice) -> None:
        for start in range(part.start, part.stop, step):
            block = slice(start, min(start + step, part.stop))
            table = np.empty((len(cores), block.stop - start), np.intp)
            for row, index in zip(table, indices, strict=True):
                row[:] = index[block] if index.ndim == 1 else index.flat[block]
            # Read as unsigned, negative indices are too large as well, so one pass finds both.
            for mode in np.flatnonzero(table.view(np.uintp).max(axis=1) >= sizes).tolist():
                check_bounds(table[mode], mode, int(sizes[mode]))
                table[mode] %= int(sizes[mode])
            evaluate(cores, table, values[block])

    work = count * sum(core.shape[0] * core.shape[2] + 8 for core in cores)
    workers = min(resolve_workers(None), work // _WORK_PER_THREAD) if work > _WORK_PER_THREAD else 1
    parts = split_range(count, workers * (1 + work // (workers * _WORK_PER_CALL)))
    for first in range(0, len(parts), workers):
        run_parallel(fill, parts[first : first + workers])
    return values


def expand_batch(cores: Cores, indices: dict[int, np.ndarray]) -> np.ndarray:
    """Fix the modes in `indices` at each of a batch of positions, and expand the other modes.

    The index arrays share one shape. The result has a row for each position, in C order.
    """
    count = next(iter(indices.values())).size
    sizes = [1 if k in indices else core.shape[1] for k, core in enumerate(cores)]
    cells = math.prod(sizes)
    if cells == 1:
        zeros = np.broadcast_to(np.intp(0), next(iter(indices.values())).shape)
        return entries(cores, [indices.get(k, zeros) for k in range(len(cores))])[:, None]

    split, peak = _plan(sizes, ranks_of(cores))
    require_memory((count * cells + peak) * cores[0].itemsize, "this selection")
    values = np.empty((count, cells), cores[0].dtype)
    for mode, index in indices.items():
        check_bounds(index, mode, cores[mode].shape[1])
    if not is_in_range(cores):
        for row in range(count):
            fixed = {k: core[:, indices[k].flat[row], None] for k, core in enumerate(cores) if k in indices}
            values[row] = expand([fixed.get(k, core) for k, core in enumerate(cores)])
        return values

    gathered_size = sum(cores[k][:, 0].size for k in indices)
    step = max(1, _SCRATCH // (peak + gathered_size))
    for start in range(0, count, step):
        part = slice(start, start + step)
        stacks = [
            core.transpose(1, 0, 2)[indices[k].flat[part], :, None] if k in indices else core
            for k, core in enumerate(cores)
        ]
        values[part] = np.matmul(*_halves(stacks, split)).reshape(-1, cells)
    return values


def _plan(sizes: Sequence[int], ranks: Sequence[int]) -> tuple[int, int]:
    """Return the bond at which products from both ends meet most cheaply, and the most numbers held."""
    cells = math.prod(sizes)
    rows, best_split, best_cost, cost = [1], 1, None, 0
    for size in sizes:
        rows.append(rows[-1] * size)
    for k in range(1, len(sizes)):
        # Moving the meeting point past a core takes it from the right product into the left one.
        cost += (rows[k] - cells // rows[k - 1]) * ranks[k - 1] * ranks[k]
        total = cost + cells * ranks[k]
        if best_cost is None or total < best_cost:
            best_split, best_cost = k, total
    left = max(rows[k] * ranks[k] for k in range(best_split + 1))
    right = max(cells // rows[k] * ranks[k] for k in range(best_split, len(sizes) + 1))
    return best_split, cells + 2 * (left + right)


def _halves(cores: Cores, split: int) -> tuple[np.ndarray, np.ndarray]:
    """Multiply inwards from both ends to the bond `split`. Any core may have a leading batch axis."""
    left = cores[0][..., 0, :, :]
    for core in cores[1:split]:
        left = left @ core.reshape(*core.shape[:-2], -1)
        left = left.reshape(*left.shape[:-2], -1, core.shape[-1])
    right = cores[-1][..., 0]
    for core in reversed(cores[split:-1]):
        right = core.reshape(*core.shape[:-3], -1, core.shape[-1]) @ right
        right = right.reshape(*right.shape[:-2], core.shape[-3], -1)
    return left, right


def unravel(positions: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
    """Do as `numpy.unravel_index` does, which stops at 64 axes."""
    indices, zeros = [], np.zeros_like(positions)
    for size in reversed(shape):
        positions, index = np.divmod(positions, size) if size > 1 else (positions, zeros)
        indices.append(index)
    return indices[::-1]
