"""Random tiles, conventions and goals, and a check of all that `encode_cells` promises for them."""

import math
from functools import partial

import numpy as np

from sketchtt.arrays.conventions import Conventions, parse_conventions, unpacked
from sketchtt.coding.cell_encoder import encode_cells
from sketchtt.coding.settings import Effort
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile, decode_tile
from sketchtt.target import Target

TYPES = [
    "i1",
    "u1",
    "i2",
    "i2",
    "i2",
    "u2",
    "i4",
    "u4",
    "i8",
    "u8",
    "f2",
    "f4",
    "f4",
    "f4",
    "f8",
    "f8",
    "c8",
    "c16",
]
SHAPES = [(1,), (3,), (200,), (1500,), (40, 2), (31, 60), (5, 1, 70), (6, 20, 24), (3, 4, 9, 10), (50, 9, 3)]
LONG = np.longdouble


def conventions_for(dtype, unpacked_type=None, **attributes):
    conventions = parse_conventions(attributes, np.dtype(dtype), is_netcdf=True)
    if not conventions.packing:
        return conventions
    return conventions._replace(
        unpack=partial(unpacked, conventions.packing, np.dtype(unpacked_type or float))
    )


def round_trip(cells, target, conventions=None, marks=(), level="default"):
    # Only stored numbers may be other than finite.
    is_plain = conventions is None and (cells.dtype.kind not in "fc" or np.isfinite(cells).all())
    given = None if is_plain else conventions or Conventions(cells.dtype)
    encoded = encode_cells(Tile(cells, list(marks)), target, Effort(2, level), given)
    decoded = np.empty(cells.shape, cells.dtype)
    with np.errstate(all="ignore"):
        tile = decode_tile(encoded.data, cells.shape, cells.dtype, 1)
        tile.paint(decoded)
    assert (tile.is_gap == Tile(cells, list(marks)).is_gap).all()
    return encoded, decoded


def field(shape, rng):
    """Return values of about 1, of one of several characters."""
    waves = sum(np.sin(axis * rng.uniform(0.02, 0.5) + rng.uniform(0, 6)) for axis in np.indices(shape))
    values = waves / len(shape) + rng.choice([0, 0.01, 0.3]) * rng.normal(size=shape)
    kinds = [
        values,
        values,
        values + 3,
        np.maximum(values, 0),
        np.exp(6 * values - 6),
        np.round(2 * values) / 2,
    ]
    return kinds[rng.integers(len(kinds))] * rng.choice([1, 1, 1, -1])


def cells_of(dtype, shape, rng):
    if rng.random() < 0.05:
        return np.frombuffer(rng.bytes(math.prod(shape) * dtype.itemsize), dtype).reshape(shape).copy()
    if dtype.kind == "c":
        return ((field(shape, rng) + 1j * field(shape, rng)) * 10 ** rng.uniform(-9, 9)).astype(dtype)
    if dtype.kind == "f":
        digits = math.log10(np.finfo(dtype).max) * rng.choice([0.2, 0.2, 1.1])
        return (field(shape, rng) * np.float64(10) ** rng.uniform(-digits, digits)).astype(dtype)
    limits = np.iinfo(dtype)
    values = (field(shape, rng) + (dtype.kind == "u") * rng.integers(2)) * float(limits.max) ** rng.uniform(
        0.2, 1
    )
    return np.clip(np.rint(values), limits.min, limits.max * (1 - 2.0**-50)).astype(dtype)


def case(rng):
    """Return cells, a target, conventions and marks."""
    dtype, shape = np.dtype(rng.choice(TYPES)), SHAPES[rng.integers(len(SHAPES))]
    cells, attributes, marks = cells_of(dtype, shape, rng), {}, []

    def some(share):
        return rng.random([n if rng.random() < 0.7 else 1 for n in shape]) < share

    if rng.random() < 0.5:
        fill = rng.choice([rng.choice(cells.ravel()), dtype.type(0), dtype.type(99)])
        attributes["_FillValue"] = fill
        np.copyto(cells, fill, where=some(rng.choice([0, 0.3, 0.3, 1])))
    if rng.random() < 0.2 and dtype.kind != "c":
        attributes["valid_range"] = np.sort(rng.choice(cells.ravel(), 2))
    if rng.random() < 0.3 and dtype.kind in "fc":
        for value in (np.nan, -np.nan, np.inf, -np.inf, -0.0):
            np.copyto(cells, value, where=some(0.03))
    if rng.random() < 0.4 and dtype != np.float16:
        kind = rng.choice([np.float32, np.float64])
        attributes["scale_factor"] = scale = kind(rng.choice([0.01, -0.5, 10 ** rng.uniform(-6, 3)]))
        zero = rng.choice([0, float(np.nan_to_num(cells.real).min()), rng.normal() * 1e4])
        attributes |= {
            "add_offset": kind(-zero * scale),
            "unpacked_type": np.result_type(kind, dtype.type(0) * 1j if dtype.kind == "c" else kind),
        }
    conventions = conventions_for(dtype, **attributes) if attributes or rng.random() < 0.5 else None
    if rng.random() < 0.15:
        marks = [Mark(some(0.2))]
    values = values_of(cells, conventions)
    values = values[known_among(cells, conventions, marks)]
    spread = min(float(np.abs(values - values[:1]).max(initial=0)), 1e300) or 1.0
    error = max(spread * 10 ** rng.uniform(*rng.choice([(-3, 0.3), (-3, -1), (-9, -3)])), 1e-320)
    limits = error * rng.choice([0, 0.01, 0.3, 1, 1], [n if rng.random() < 0.4 else 1 for n in shape])
    targets = [
        Target("max_error", 0.0),
        Target("max_error", error),
        Target("rmse", error),
        Target("tol", 10 ** rng.uniform(-4, -0.1)),
        Target("max_relative_error", 10 ** rng.uniform(*rng.choice([(-3, -0.01), (-9, -3)]))),
        Target("max_error", float(limits.max()), limits=limits),
    ]
    target = targets[rng.integers(len(targets))]
    if rng.random() < 0.2 and values.size and dtype.kind != "c":
        low, high = float(values.min()), float(values.max())
        target = target._replace(
            low=min(low + error * rng.choice([-1, 0, 0.3]), high), high=rng.choice([high, np.inf])
        )
    return cells, target, conventions, marks


def values_of(cells, conventions):
    values = conventions.unpack(cells) if conventions and conventions.unpack else cells
    return values.astype(np.promote_types(values.dtype, LONG))


def gaps_among(cells, conventions):
    gaps = np.isnan(cells) & bool(conventions)
    for test, value, _ in conventions.gaps if conventions else ():
        gaps |= test(cells, value)
    return gaps


def known_among(cells, conventions, marks):
    return (
        ~gaps_among(cells, conventions)
        & np.isfinite(values_of(cells, conventions))
        & ~Tile(cells, marks).is_gap
    )


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def check(cells, target, conventions, marks, level="default"):
    """Assert every promise, and return the bytes; or nothing if the bounds allow no tile."""
    known, is_free = known_among(cells, conventions, marks), ~Tile(cells, marks).is_gap
    given = values_of(cells, conventions)[known]
    is_clipped = cells.dtype.kind != "c" and ((given < target.low) | (given > target.high)).any()
    try:
        with np.errstate(all="warn", under="ignore"):
            encoded, decoded = round_trip(cells, target, conventions, marks, level)
    except ValueError as error:
        assert is_clipped and "bounds=" in str(error)
        return None
    gaps = gaps_among(cells, conventions)
    assert encoded.has_gaps == (gaps.any() or bool(marks))
    assert not ((gaps_among(decoded, conventions) != gaps) & is_free).any()
    is_exact = is_free & (~known | (not target.value and not is_clipped))
    assert decoded[is_exact].tobytes() == cells[is_exact].tobytes()
    assert encoded.values.known == encoded.errors.known == given.size
    if not given.size:
        return encoded.data
    got = values_of(decoded, conventions)[known]
    assert np.isclose(encoded.values.size, rms(given), 1e-5, 1e-290)
    # Clipped integers beyond double precision are measured as if they were rounded too.
    slack = (
        2048 if is_clipped and cells.dtype.str[1:] in ("i8", "u8") and encoded.values.peak > 2**52 else 1e-290
    )
    assert np.isclose(encoded.errors.size, rms(got - given), 1e-5, slack)
    assert np.isclose(encoded.errors.peak, float(np.abs(got - given).max()), 1e-6, slack)
    if is_clipped or cells.dtype.kind != "c":
        assert target.low <= got.min() and got.max() <= target.high
    if is_clipped and target.limits is None and target.measure != "max_relative_error":
        # The caller refuses what the bounds make impossible.
        return encoded.data
    check_goal(given, got, target, known)
    if is_packed := conventions and conventions.unpack:
        scale, offset = (
            conventions.packing.get(name, n) for name, n in [("scale_factor", 1), ("add_offset", 0)]
        )
        for wide in (cells.dtype, np.promote_types(cells.dtype, float)):
            check_goal(
                *((each[known].astype(wide) * scale + offset).astype(got.dtype) for each in (cells, decoded)),
                target,
                known,
            )
    if not is_clipped and (is_packed or cells.dtype.kind != "i"):
        assert not got[given == 0].any()
    if not is_clipped and (is_packed or cells.dtype.kind == "f") and target.measure != "max_relative_error":
        assert (
            abs((got - given).mean())
            <= 0.015 * (target.value if target.is_bound else rms(got - given)) + 1e-300
        )
    return encoded.data


def check_goal(given, got, target, known):
    errors = np.where(got == given, 0, np.abs(got - given))
    if target.measure == "max_relative_error":
        assert (errors <= target.value * np.abs(given)).all()
    elif target.is_bound:
        limits = target.value if target.limits is None else target.limits
        assert (errors.astype(float) <= np.broadcast_to(limits, known.shape)[known]).all()
    else:
        assert rms(errors) <= target.value * (rms(given) if target.measure == "tol" else 1) * (1 + 1e-6)
