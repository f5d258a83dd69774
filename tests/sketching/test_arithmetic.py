import numpy as np
import pytest
from sketching.definitions import assert_close, assert_holds, gaussian, snapshot, sums, waves

import sketchtt as st

DATA = waves((6, 7, 40))
OTHER = gaussian(np.random.default_rng(0), DATA.shape, complex)


def empty():
    return st.Sketch((6, 7, None), 64, rng=0)


@pytest.mark.parametrize("units", [(1, 1), (1e300, 1e298), (1e-300, 1e-290), (1e-300, 1e300)])
def test_sums_and_differences_leave_their_operands_alone(units):
    first, second = empty().add(DATA[..., :9] * units[0]), empty().add(OTHER * units[1])
    before, unit = (snapshot(first), snapshot(second)), max(units)
    x, y = DATA * (np.arange(40) < 9) * (units[0] / unit), OTHER * (units[1] / unit)
    assert_holds(first + second, x + y, unit)
    assert_holds(first - second, x - y, unit)
    assert_holds(second - first, y - x, unit)
    assert_holds(sum([empty(), second, first, empty()]), x + y, unit)
    assert (snapshot(first), snapshot(second)) == before


def test_adding_and_subtracting_in_place():
    sketch = alias = empty().add(DATA)
    sketch += sketch
    assert_holds(alias, 2 * DATA)
    sketch -= empty().add(OTHER)
    assert_holds(alias, 2 * DATA - OTHER)
    sketch -= sketch
    assert not sums(alias).any()


@pytest.mark.parametrize(
    "factor", [-3, 0, 2 - 1j, 1e300, 1e-300, 1e300j, np.float32(0.5), np.int8(-128), np.complex64(1j)]
)
@pytest.mark.parametrize("data", [DATA, OTHER], ids=["real", "complex"])
def test_scaling(data, factor):
    sketch, unit = empty().add(data), abs(complex(factor)) or 1
    for scaled in (sketch * factor, factor * sketch):
        assert_holds(scaled, data * (complex(factor) / unit), unit)
        assert (scaled.dtype.kind == "c") == np.iscomplexobj(data * factor)
    assert_holds(sketch, data)


@pytest.mark.parametrize(("unit", "divisor"), [(1, 4), (1, 1 - 2j), (1e300, 1e308), (1e-300, 1e-310)])
def test_division(unit, divisor):
    quotient = unit / divisor
    assert_holds(empty().add(DATA * unit) / divisor, DATA * (quotient / abs(quotient)), abs(quotient))


@pytest.mark.parametrize("unit", [1e300, 1e-300])
def test_a_scaled_sketch_takes_more_blocks_and_decomposes(unit):
    sketch = (empty().add(DATA) * unit).add(DATA * unit, (0, 0, 0))
    assert_close(st.decompose(sketch, rank=2, rng=0).train.to_array() / unit, 2 * DATA, 1e-8)


@pytest.mark.parametrize(("unit", "dtype"), [(1e10, "f4"), (1e300, "f8"), (1e-300, "f8")])
def test_single_precision_widens_when_scaled_beyond_its_range(unit, dtype):
    train = st.decompose(empty().add(DATA.astype("f4")) * unit, rank=2, rng=0).train
    assert train.dtype == dtype
    assert_close(train.to_array() / unit, DATA, 1e-4)


def test_repeated_doubling_stays_in_range():
    sketch = st.Sketch((2,), 1).add([2.0**-100, 0])
    for _ in range(1100):
        sketch += sketch
    assert_holds(sketch, np.array([1.0, 0]), 2.0**1000)


def test_zeros_never_overflow():
    for zeros in (empty(), empty().add(DATA) * 0):
        assert_holds((zeros * 1e300 * 1e300 * 1e300).add(DATA, (0, 0, 0)), DATA)


def test_an_empty_sketch_stays_real_under_a_complex_factor():
    sketch = (empty() * 1j).add(st.SparseTensor([[0], [0], [0]], [2.0]))
    assert snapshot(sketch) == snapshot(empty().add(st.SparseTensor([[0], [0], [0]], [2.0])))


@pytest.mark.parametrize(
    ("operation", "error"),
    [
        (lambda s: s * np.nan, ValueError),
        (lambda s: s * np.inf, ValueError),
        (lambda s: s / np.nan, ValueError),
        (lambda s: s / 0, ZeroDivisionError),
        (lambda s: s * 1e300 * 1e300, OverflowError),
        (lambda s: s * s, TypeError),
        (lambda s: s * "2", TypeError),
        (lambda s: np.ones(2) * s, TypeError),
        (lambda s: s + 1, TypeError),
        (lambda s: 1 + s, TypeError),
        (lambda s: s - DATA, TypeError),
    ],
)
def test_meaningless_arithmetic_is_refused(operation, error):
    with pytest.raises(error):
        operation(empty().add(DATA))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"shape": (40, 50, 60)}, r"shapes differ: \(40, 50, None\) and \(40, 50, 60\)"),
        ({"sketch_size": 64}, "sizes differ: 1600 and 64"),
        ({"sketch_size": None, "rank": 10}, "sized differently"),
        ({"rng": 1}, "same seed"),
        ({"hashes": "independent"}, "same family"),
    ],
)
def test_different_sketches_refuse_to_merge_and_say_why(change, reason):
    arguments = {"shape": (40, 50, None), "sketch_size": 1600, "rng": 0}
    first, second = st.Sketch(**arguments).add(DATA), st.Sketch(**arguments | change).add(DATA)
    before = snapshot(first)
    with pytest.raises(ValueError, match=reason):
        first += second
    with pytest.raises(ValueError, match=reason):
        first - second
    assert snapshot(first) == before
