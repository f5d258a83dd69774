"""Products of two trains whose ranks multiply: exact, or straight to lower ranks through sketches.

One contraction serves them all. The cores of the first factor are shaped (r, batch, rows, inner, r') and
those of the second (r, batch, inner, columns, r'), and the product has the mode (batch, rows, columns). An
elementwise product has only the batch, and a product of matrices has all but the batch.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers, run_parallel, serial_blas, split_range, threads_for
from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import qr, triangular_factor
from sketchtt.train.arithmetic import convert, matched
from sketchtt.train.cores import Cores, core_type, in_type, joined, reverse
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.rounding import round_orthogonal
from sketchtt.train.scaling import frobenius, into_range, normalize, scale_by_power_of_two, to_number

_FIRST_WIDTH = 24
# The least and the most by which an attempt widens the sketches of the last.
_GROWTH = 1.25, 6
# The noise of a random chain grows with its length and falls with its width.
_LEAST_PROBES = 16
# The share of a tolerance that the sketch may lose by its estimate, and that which is left for rounding.
# Their squares leave room for five times the estimate.
_SKETCH_SHARE, _ROUNDING_SHARE = 0.16, 0.93
# The numbers in a temporary array that still fits in cache.
_SCRATCH = 1 << 16


class Product:
    """Two factors in one type, scaled so that they can be multiplied, and the power of two taken out."""

    def __init__(self, first: Cores, second: Cores) -> None:
        self.dtype = core_type(first[0].dtype, second[0].dtype)
        (self.first, one), (self.second, other) = (_in_range(cores, self.dtype) for cores in (first, second))
        self.exponent = one + other
        pairs = list(zip(first, second, strict=True))
        self.shape = tuple(a.shape[1] * a.shape[2] * b.shape[3] for a, b in pairs)
        self.ranks = (1, *(a.shape[4] * b.shape[4] for a, b in pairs))

    def exact(self, purpose: str) -> Cores:
        """Return the cores of the product, whose ranks are the products of the ranks."""
        count = sum(map(math.prod, zip(self.ranks, self.shape, self.ranks[1:], strict=False)))
        require_memory(
            2 * self.dtype.itemsize * count, purpose, "round the operands, or give a rank or a tol"
        )
        cores = []
        for a, b, left, size in zip(self.first, self.second, self.ranks, self.shape, strict=False):
            core = np.einsum("anijc,bnjkd->abnikcd", a, b, optimize=a.shape[3] > 1)
            cores.append(np.ascontiguousarray(core).reshape(left, size, -1))
        return scale_by_power_of_two(cores, self.exponent)

    def rounded(self, caps: Sequence[int], tol: float | None, rng: np.random.Generator) -> Cores:
        """Return the product within `tol`, or at the d + 1 ranks `caps`, without forming its cores."""
        double, order = np.promote_types(self.dtype, float), len(self.shape)
        factors = [in_type(cores, double) for cores in (self.first, self.second)]
        forward = _Chain(*factors)
        backward = _Chain(*([core.swapaxes(0, 4) for core in reversed(cores)] for cores in factors))
        # Ranks beyond those that are kept let the truncation choose the best ones.
        widest = feasible_ranks(
            self.shape, [min(rank, cap + cap // 2 + 10) for rank, cap in zip(self.ranks, caps, strict=True)]
        )
        widths = list(widest if tol is None else np.minimum(widest, _FIRST_WIDTH).tolist())
        allowed, before = _SKETCH_SHARE * max(tol or 0, 64 * float(np.finfo(self.dtype).eps)), None
        with serial_blas():
            probes = [] if tol is None else backward.sketches([max(_LEAST_PROBES, order)] * order, rng)[::-1]
            while True:
                # The first pass finds bases for the right sides, which serve the second as a better sketch.
                sketches = [sketch.matrix for sketch in forward.sketches(widths, rng)]
                bases = backward.projected(sketches[::-1], []).interfaces
                found = forward.projected(bases[::-1], probes)
                if (loss := math.hypot(*found.losses)) <= allowed or widths == list(widest):
                    break
                growth, before = _growth(before, (max(widths), loss), allowed), (max(widths), loss)
                is_lossy = [own > allowed / math.sqrt(order) / 2 for own in (0, *found.losses, 0)]
                widths = _widened(widths, widest, is_lossy, growth, self.shape)
        # Read from its other end, the projection is right-orthogonal.
        cores = round_orthogonal(reverse(found.cores), caps[::-1], tol and tol * _ROUNDING_SHARE)
        return convert(scale_by_power_of_two(reverse(cores), self.exponent + found.exponent), self.dtype)


def _growth(before: tuple[int, float] | None, now: tuple[int, float], allowed: float) -> float:
    """Predict how much wider the sketches must be, from the width and the loss of two attempts."""
    if before is None or before[0] >= now[0] or before[1] <= now[1]:
        return 2
    # Products of geometric spectra fall about exponentially in the square root of the rank.
    slope = math.log(before[1] / now[1]) / (math.sqrt(now[0]) - math.sqrt(before[0]))
    least, most = _GROWTH
    return min(max((1 + math.log(1.5 * now[1] / allowed) / slope / math.sqrt(now[0])) ** 2, least), most)


def _widened(
    widths: list[int], widest: Sequence[int], is_lossy: list[bool], growth: float, shape: Sequence[int]
) -> list[int]:
    """Widen the bonds that lose too much, or all of them if those are at their limit."""
    for chosen in (is_lossy, [True] * len(widths)):
        wider = [
            min(math.ceil(width * growth**grows), most)
            for width, grows, most in zip(widths, chosen, widest, strict=True)
        ]
        if wider != widths:
            break
    # A bond can use no more than its neighbours pass on.
    for k in [*range(len(shape)), *reversed(range(len(shape)))]:
        for one, other in ((k, k + 1), (k + 1, k)):
            wider[one] = max(wider[one], -(-wider[other] // shape[k]))
    return wider


def elementwise(first: Cores, second: Cores) -> Product:
    """Return the product of two trains, cell by cell."""
    return Product(*([core[:, :, None, None] for core in cores] for cores in matched(first, second)))


class _Scaled(NamedTuple):
    matrix: np.ndarray
    exponent: int


class _Projection(NamedTuple):
    """A left-orthogonal train, the product's cores in its bases, and the relative loss at each bond."""

    cores: Cores
    exponent: int
    interfaces: list[np.ndarray]
    losses: list[float]


class _Chain:
    """The product's cores, read from one end. An interface sums up those so far, as a few rows."""

    def __init__(self, first: Cores, second: Cores) -> None:
        self._first = [
            np.ascontiguousarray(a.transpose(1, 2, 4, 0, 3)).reshape(a.shape[1], -1, len(a) * a.shape[3])
            for a in first
        ]
        self._shapes = [a.shape for a in first]
        self._second = [np.ascontiguousarray(b.swapaxes(0, 1)) for b in second]
        self._workers = resolve_workers(None)

    def sketches(self, widths: Sequence[int], rng: np.random.Generator) -> list[_Scaled]:
        """Return a random interface before each core. Its Gram matrix is the true one on average."""
        found = [_Scaled(np.ones((1, 1)), 0)]
        for k, width in enumerate(widths[1 : len(self._first)]):
            rows = self._advance(found[-1].matrix, k)
            if len(rows) > width >= rows.shape[1]:
                rows = triangular_factor(rows)
            elif len(rows) > width:
                mixing = rng.standard_normal((width, len(rows))) / math.sqrt(width)
                rows = matmul(mixing, rows, self._workers)
            rows, exponent = normalize(rows)
            found.append(_Scaled(rows, found[-1].exponent + exponent))
        return found

    def projected(self, sketches: Sequence[np.ndarray], probes: Sequence[_Scaled]) -> _Projection:
        """Project each bond on the range that a sketch of its other side shows.

        `sketches` and `probes` are interfaces from the other end, one after each core. The parts that the
        bonds lose are orthogonal, and independent probes estimate them without any subtraction of norms.
        """
        cores, interfaces, exponent, lost = [], [np.ones((1, 1))], 0, []
        for k, sketch in enumerate(sketches[:-1]):
            rows = self._advance(interfaces[-1], k)
            sketched = matmul(rows, sketch.T, self._workers)
            basis = (
                qr(sketched, self._workers)[0]
                if len(rows) > len(sketch)
                else np.eye(len(rows), dtype=rows.dtype)
            )
            interface = matmul(basis.conj().T, rows, self._workers)
            if probes:
                probe = probes[k].matrix.T
                missed = matmul(rows, probe, self._workers) - basis @ (interface @ probe)
                lost.append((frobenius(missed), exponent + probes[k].exponent))
            cores.append(basis.reshape(len(interfaces[-1]), -1, basis.shape[1]))
            interface, shift = normalize(interface)
            interfaces.append(interface)
            exponent += shift
        last, shift = normalize(self._advance(interfaces[-1], len(cores)).reshape(len(interfaces[-1]), -1, 1))
        exponent += shift
        losses = [to_number(loss / (frobenius(last) or 1), power - exponent) for loss, power in lost]
        return _Projection([*cores, last], exponent, interfaces, losses)

    def _advance(self, interface: np.ndarray, k: int) -> np.ndarray:
        """Return the interface times core `k`, with a row for each of its rows and each index of the mode."""
        a, b, (left, batch, rows, _, right) = self._first[k], self._second[k], self._shapes[k]
        _, other_left, inner, columns, other_right = b.shape
        shape = (len(interface), batch, rows, columns, right, other_right)
        require_memory(3 * math.prod(shape) * a.itemsize, "this product", "lower the rank or raise tol")
        out, b = np.empty(shape, a.dtype), b.reshape(batch, other_left, -1)
        step = max(1, _SCRATCH // (batch * columns * other_right * max(left * inner, rows * right)))

        def fill(part: slice) -> None:
            for start in range(part.start, part.stop, step):
                block = slice(start, min(start + step, part.stop))
                half = interface[block].reshape(-1, other_left) @ b
                whole = a[:, None] @ half.reshape(batch, -1, left * inner, columns * other_right)
                whole = whole.reshape(batch, -1, rows, right, columns, other_right)
                out[block] = whole.transpose(1, 0, 2, 4, 3, 5)

        run_parallel(fill, split_range(len(out), threads_for(out.size * left // 4, self._workers)))
        return out.reshape(-1, right * other_right)


def _in_range(cores: Cores, dtype: np.dtype) -> tuple[Cores, int]:
    safe, exponent = into_range([core.astype(dtype) for core in joined(cores)])
    return [new.reshape(core.shape) for new, core in zip(safe, cores, strict=True)], exponent
