"""The stages of the encoder whose faults would cost bytes, but break no goal."""

import math

import numpy as np
import pytest

from sketchtt.coding.original import Original
from sketchtt.coding.secants import Secants
from sketchtt.stt.cells import Scaling
from sketchtt.stt.tile import Tile
from sketchtt.target import Target


def searched(share_at, start):
    search = Secants(start, slope=1, slack=0.01, stride=10, tries=30)
    for value in search:
        search.report(share_at(value))
    return search.within


@pytest.mark.parametrize("start", [1e-3, 1, 1e3])
@pytest.mark.parametrize("power", [0.1, 1, 2])
def test_secants_end_just_within_the_limit(power, start):
    assert 0.99 <= (searched(lambda x: (x / 7) ** power, start) / 7) ** power <= 1


def test_secants_end_just_before_a_jump():
    assert 6.98 < searched(lambda x: 0 if x <= 7 else math.inf, 1) <= 7


@pytest.mark.parametrize("share", [2, math.inf, math.nan])
def test_secants_end_where_no_value_meets_the_limit(share):
    assert searched(lambda _: share, 1e-320) == 0


def test_corrections_keep_the_bound_although_a_train_is_rounded_twice():
    rng, bound = np.random.default_rng(0), 0.0175137
    original = Original(Tile(rng.uniform(287, 289, 10**5).astype("f4"), []), Target("max_error", bound), 1)
    scaling = Scaling(287, 289, 288, 0.3, original.correction_step(bound, has_train=True))
    assert original.trial(rng.standard_normal(10**5, "f4"), scaling, bound).errors.largest <= bound
