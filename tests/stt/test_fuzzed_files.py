"""Altered and crafted files are decoded or refused, in memory that is in proportion to their cells."""

import math
import os
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
from stt import fuzzing
from stt.fuzzing import ROUNDS

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets
from sketchtt.stt import fields
from sketchtt.stt.cells import Scaling
from sketchtt.stt.marks import Mark
from sketchtt.stt.middle import as_lines
from sketchtt.stt.predicted import Rule, predict
from sketchtt.stt.tile import RoundedTrain, predicted_tile, train_tile
from sketchtt.stt.train import TrainBasis

TESTS = Path(__file__).parents[1]
FILES = sorted(TESTS.glob("stored/stt-v?/*.stt"))
AWKWARD_SHAPES = [
    *[(2**20,), (2, 2**19), (3, 2, 170001), (127, 127 * 64), (2, 10923, 48), (21846, 48)],
    *[(2,) * 20, (3,) * 12, (*[2] * 16, 17), (*[1] * 63, 2**20), (*[2, 1] * 14, 65)],
]


def outcomes_of(data, rng, rounds):
    outcomes = Counter()
    for _ in range(rounds):
        with mock.patch.dict(
            os.environ, SKETCHTT_INSTRUCTION_SET=str(rng.choice(available_instruction_sets()))
        ):
            outcomes[fuzzing.outcome(data, rng)] += 1
    return outcomes


def outcomes_without_end_checks(paths, rng):
    """A wrong stream is seldom accepted, so here its values are let through to the later steps."""

    def require(condition, fault):
        fields.require(condition or "stream" in fault, fault)

    with (
        mock.patch("sketchtt.stt.streams.require", require),
        mock.patch("sketchtt.stt.tile_v1.require", require),
    ):
        return sum((outcomes_of(path.read_bytes(), rng, ROUNDS // 2) for path in paths), Counter())


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_altered_files(path):
    data = path.read_bytes()
    assert fuzzing.sealed(*fuzzing.parts_of(data)) == data
    assert outcomes_of(data, fuzzing.seeded(path.name), ROUNDS)["refused"]


@pytest.mark.parametrize("version", [1, 2])
def test_altered_streams_with_their_checks_ignored(version):
    paths = [path for path in FILES if path.parent.name == f"stt-v{version}"]
    assert outcomes_without_end_checks(paths, fuzzing.seeded("streams"))["decoded"] > ROUNDS / 2


@contextmanager
def memory_for(nbytes):
    """Let this process take only so much more, whoever allocates it."""
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + nbytes, limits[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_AS, limits)


def decode_altered_files():
    for path in FILES:
        st.load(path).to_array(workers=1)
    with memory_for(32 << 20):
        assert outcomes_without_end_checks(FILES, fuzzing.seeded("memory"))["decoded"]


def awkward_tiles(cells):
    """Yield tiles that hold `cells`, and the bytes a cell that each may take to decode."""
    shape, rule = cells.shape, Rule(0.0, 1.0, 0.0, 1.0, 1.0, is_double=True)
    column = np.random.default_rng(0).random((*shape[:-1], 1)) < 0.1
    column &= ~cells.any(axis=-1, keepdims=True)
    marks = [Mark(column, np.float64(0)).to_bytes(1)]
    yield predicted_tile([], rule, predict(cells, np.False_, rule, math.inf, 1), 1), 24
    train = RoundedTrain(TrainBasis(shape, (0,) * len(shape)), shape, as_lines(np.zeros(shape)))
    # Corrections are coded in whole lines, and a few long ones need much room to work in.
    yield (
        train_tile(marks, Scaling(0, 1, 0, 1, 1), train, cells, column, 1),
        24 if cells.size > 16 * shape[-1] else 72,
    )


def decode_awkward_tiles():
    for shape in AWKWARD_SHAPES:
        cells = (np.arange(math.prod(shape)) % 997 == 0).astype(float).reshape(shape)
        for tile, allowance in awkward_tiles(cells):
            sample = st.Compressed(fuzzing.sealed(fuzzing.header_for(shape, shape, coding=2), [tile]))
            with memory_for(allowance * cells.size + cells.nbytes + (4 << 20)):
                decoded = sample.to_array(workers=1)
            assert np.array_equal(decoded, cells), shape


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
@pytest.mark.parametrize("job", [decode_altered_files, decode_awkward_tiles])
def test_resident_memory_and_time_are_bounded(job):
    # With a fixed threshold, freed arrays go back to the system and leave no room beyond the limit.
    paths = os.pathsep.join([str(TESTS), *sys.path])
    variables = os.environ | {"PYTHONPATH": paths, "MALLOC_MMAP_THRESHOLD_": "131072"}
    code = f"from stt.test_fuzzed_files import {job.__name__} as job; job()"
    done = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
