import math

import numpy as np
import pytest

from sketchtt._support.magnitude import Energy, Peak, measure_in_range, relative, summarize


def measure(block, offset=(0,)):
    return measure_in_range(
        lambda exponent: summarize(Energy(exponent), block, offset, 2),
        lambda: summarize(Peak(), block, offset, 2),
    )


@pytest.mark.parametrize("power", [-1074, -600, -100, 0, 600, 1021])
@pytest.mark.parametrize("cells", [[3, -4], [-4j, 3]])
def test_energy_is_exact_over_the_whole_range(power, cells):
    summary, exponent = measure(np.array(cells) * 2.0**power)
    assert math.ldexp(summary.energy, 2 * (exponent - power)) == 25
    assert (exponent == 0) == (abs(power) <= 100)


def test_energy_is_summed_over_threads():
    assert measure(np.full(600_001, 3, np.uint8))[0].energy == 9 * 600_001


@pytest.mark.parametrize("order", "CF")
def test_a_missing_value_is_located_in_the_whole_tensor(order):
    block = np.zeros((3, 4), order=order)
    block[1, 2] = np.nan
    with pytest.raises(ValueError, match=r"nan at position \(11, 22\)"):
        measure(block, (10, 20))


def test_relative_error_of_zeros_and_of_rounding():
    assert [relative(1, 4), relative(-1e-20, 1), relative(0, 0), relative(1, 0)] == [0.5, 0, 0, math.inf]
