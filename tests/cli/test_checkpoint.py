import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st
from sketchtt._support.archive import read_archive, write_archive

COMMAND = "sketch data.npy -o s.npz --sketch-size 8 --workers 1"
# This budget cuts the data into its six slices.
IN_BLOCKS = f"{COMMAND} --memory 1200"
CHECKPOINT = Path("s.npz.checkpoint")
STORED = Path(__file__).parents[1] / "stored" / "checkpoint-v1.npz"
MODIFIED_NS = 1_700_000_000 * 10**9

SIGNAL_IN_THE_THIRD_BLOCK = """
import itertools, os, signal, sys
from sketchtt import Sketch
from sketchtt.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
add, calls = Sketch.add, itertools.count(1)

def add_and_signal(*args, **options):
    add(*args, **options)
    if next(calls) == 3:
        os.kill(os.getpid(), int(sys.argv[1]))

Sketch.add = add_and_signal
sys.exit(main(sys.argv[2:]))
"""


def members(path):
    return {name: array.tolist() for name, array in read_archive(path).arrays.items()}


@pytest.fixture
def expected(run):
    """Write the input, and return the members of its sketch from a run that nothing stops."""
    np.save("data.npy", np.arange(120.0).reshape(6, 5, 4) ** 2 % 17)
    os.utime("data.npy", ns=(MODIFIED_NS, MODIFIED_NS))
    run(f"{IN_BLOCKS} --checkpoint-seconds 0")
    result = members("s.npz")
    os.remove("s.npz")
    assert os.listdir() == ["data.npy"]
    return result


@pytest.fixture
def stopped(expected):
    """Leave the version-1 checkpoint of `IN_BLOCKS` after three blocks."""
    shutil.copy(STORED, CHECKPOINT)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "seconds", "code", "blocks"),
    [("SIGKILL", 0, -9, 2), ("SIGTERM", 999, 143, 3), ("SIGINT", 999, 130, 3), ("SIGHUP", 999, 129, 3)],
)
def test_a_stopped_process_resumes_to_the_same_bits(run, expected, name, seconds, code, blocks):
    arguments = f"{getattr(signal, name).value} {IN_BLOCKS} --checkpoint-seconds {seconds}".split()
    process = subprocess.run(
        [sys.executable, "-c", SIGNAL_IN_THE_THIRD_BLOCK, *arguments], capture_output=True
    )
    assert process.returncode == code
    assert b"Traceback" not in process.stderr
    assert sorted(os.listdir()) == ["data.npy", CHECKPOINT.name]
    assert members(CHECKPOINT)["blocks_done"] == blocks

    assert f"resuming from {CHECKPOINT} at {blocks / 6:.0%}" in run(IN_BLOCKS).err
    assert members("s.npz") == expected
    assert not CHECKPOINT.exists()


@pytest.mark.parametrize("command", [IN_BLOCKS, f"{IN_BLOCKS} --force", COMMAND])
def test_version_1_resumes_under_its_own_budget(run, stopped, command):
    assert "at 50%" in run(command).err
    resumed = st.load("s.npz")
    # The file's hashes, and not those that this NumPy would draw from the seed.
    whole = (0 * resumed).add(np.load("data.npy"))
    resumed.save("a.npz")
    whole.save("b.npz")
    a, b = (read_archive(name).arrays for name in ("a.npz", "b.npz"))
    for name in ("real_0", "real_1", "real_2", "real_3"):
        np.testing.assert_allclose(a[name] * 2.0 ** a["exponent"], b[name] * 2.0 ** b["exponent"])


@pytest.mark.parametrize("option", ["--seed 1", "--memory 1MiB", "--sketch-size 9", "--shape 7,5,4"])
def test_other_options_are_refused(run, stopped, option):
    assert f"another {option.split()[0]};" in run(f"{IN_BLOCKS} {option}").refusal()
    assert CHECKPOINT.read_bytes() == STORED.read_bytes()


def test_another_input_is_refused(run, stopped):
    shutil.copy2("data.npy", "twin.npy")
    assert "another input" in run(IN_BLOCKS.replace("data", "twin")).refusal()
    os.utime("data.npy")
    assert "input has changed" in run(IN_BLOCKS).refusal()


def test_force_starts_again_after_a_damaged_checkpoint(run, expected):
    CHECKPOINT.write_bytes(STORED.read_bytes()[:900])
    assert "truncated or corrupt" in run(IN_BLOCKS).refusal()
    assert "starting again" in run(f"{IN_BLOCKS} --force").err
    assert members("s.npz") == expected
    assert not CHECKPOINT.exists()


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        (2, {}, "upgrade sketchtt"),
        (1, {"job": np.array("[1")}, "corrupt"),
        (1, {"blocks_done": np.array(-1)}, "corrupt"),
        (1, {"blocks_done": np.array(2)}, "did not fit the blocks"),
    ],
)
def test_a_checkpoint_that_cannot_be_continued_gives_no_sketch(run, expected, version, change, cause):
    write_archive(CHECKPOINT, "checkpoint", version, {**read_archive(STORED).arrays, **change})
    result = run(IN_BLOCKS)
    assert result.code == 1
    assert cause in result.err
    assert not Path("s.npz").exists()
