"""What a file records of how a variable was asked for, so that it can be checked and continued."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt.arrays import Missing
from sketchtt.labels import coding
from sketchtt.stt.container import Container, Joined, naming
from sketchtt.stt.fields import CorruptError, NewerError, Reader, Writer, require, shortened
from sketchtt.target import Target

_MEASURES = ("max_error", "rmse", "tol", "psnr", "max_relative_error")
EXACT = Target("max_error", 0.0)


class Request(NamedTuple):
    """The goal, the gaps that the user has named, and the sides of a tile. A mask is not recorded."""

    target: Target = EXACT
    missing: Missing = Missing()
    chunks: tuple[int | None, ...] | None = None

    @property
    def is_exact(self) -> bool:
        return self.target.is_bound and not (self.target.value or self.target.has_range)


class Totals(NamedTuple):
    """The number of cells that have no error to measure, and the root mean square of the others."""

    unknown: int = 0
    size: float = 0.0


def request_bytes(request: Request, totals: Totals) -> bytes:
    """Return nothing for a variable that was simply to be kept."""
    target, data = request.target, Writer()
    bounds = (target.low, target.high) if target.has_range else None
    options = {
        "bounds": bounds,
        "limits": target.limits,
        "missing": request.missing.value,
        "chunks": request.chunks,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if options or request.missing.has_nan or not request.is_exact:
        data.counts(2 * _MEASURES.index(target.measure or "") + request.missing.has_nan)
        data.real(target.value)
        data.counts(totals.unknown)
        data.real(shortened(min(totals.size, 1e308), 24))
        data += coding.to_bytes(options) if options else b""
    return bytes(data)


def request_in(container: Container) -> Request | None:
    """Return ``None`` for an approximation whose goal is not recorded."""
    header = container.header
    if not header.request:
        return None if header.max_error else Request()
    with naming(container.name):
        target, has_nan, _, rest = _read(header.request)
        try:
            options = dict(coding.from_bytes(rest, len(rest))) if rest else {}
            low, high = map(float, options.get("bounds", (target.low, target.high)))
            if (limits := options.get("limits")) is not None:
                limits = np.asarray(limits, float)
                limits = limits.reshape((1,) * (len(header.shape) - limits.ndim) + limits.shape)
                require(limits.ndim == len(header.shape), "its limits have more axes than its cells")
            chunks = options.get("chunks") and tuple(side and max(int(side), 1) for side in options["chunks"])
        except (ValueError, TypeError) as error:
            raise CorruptError(f"its goal cannot be read: {error}") from None
    return Request(
        target._replace(low=low, high=high, limits=limits), Missing(has_nan, options.get("missing")), chunks
    )


def mean_errors(array: Joined) -> tuple[float, float]:
    """Return the relative error and the RMSE of all the parts together."""
    headers = [part.header for part in array.parts]
    if len(headers) == 1 or not any(header.rmse for header in headers):
        return headers[0].error, headers[0].rmse
    with naming(array.parts[0].name):
        totals = [_read(header.request)[2] for header in headers]
    known = [
        max(math.prod(header.shape) - own.unknown, 0) for header, own in zip(headers, totals, strict=True)
    ]
    weights = np.sqrt(np.divide(known, max(sum(known), 1)))
    rmse = math.hypot(*weights * [header.rmse for header in headers])
    size = math.hypot(*weights * [own.size for own in totals])
    return rmse / size if size else math.inf, rmse


def _read(data: bytes) -> tuple[Target, bool, Totals, bytes]:
    reader = Reader(data)
    measure, has_nan = divmod(reader.count(), 2)
    if measure >= len(_MEASURES):
        raise NewerError(f"a goal of kind {measure}")
    target, totals = Target(_MEASURES[measure], reader.real()), Totals(reader.count(), reader.real())
    return target, bool(has_nan), totals, bytes(reader.take(reader.left))
