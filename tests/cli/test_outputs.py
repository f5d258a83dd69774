import os
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st

COMMANDS = ["compress cube.npy --rank 2", "expand train.npz", "sketch cube.npy --rank 2", "merge s.npz"]


def output_of(command):
    return Path("old.npy" if command.startswith("expand") else "old.npz")


@pytest.fixture(autouse=True)
def saved_sketch(run, cube):
    st.sketch(cube, 64, rng=0).save("s.npz")


@pytest.mark.parametrize("command", COMMANDS)
def test_only_force_replaces_a_file(run, command):
    old = output_of(command)
    old.write_bytes(b"precious")
    assert "--force" in run(f"{command} -o {old}").refusal()
    assert old.read_bytes() == b"precious"
    assert run(f"{command} -o {old} --force").code == 0
    assert old.read_bytes() != b"precious"


@pytest.mark.parametrize("command", COMMANDS)
def test_force_does_not_replace_a_write_protected_file(run, command):
    old = output_of(command)
    old.write_bytes(b"precious")
    old.chmod(0o444)
    assert "write-protected" in run(f"{command} -o {old} --force").refusal()
    assert old.read_bytes() == b"precious"


@pytest.mark.parametrize("command", COMMANDS)
def test_an_input_is_never_replaced(run, command):
    source = command.split()[1]
    os.link(source, "alias.npy")
    for name in (source, "alias.npy"):
        assert "also an input" in run(f"{command} -o {name} --force").refusal()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o nowhere/out.npz", "does not exist"),
        ("-o . --force", "is a folder"),
        ("-o out.npz --plot nowhere/p.png", "does not exist"),
        ("-o out.npz --plot p.xyz", ".png"),
        ("-o out.npz --plot s.npz", "--force"),
        ("-o p.png --plot p.png", "two outputs"),
        ("-o train.npz --init train.npz --force", "also an input"),
    ],
)
def test_outputs_are_checked_before_the_input_is_opened(run, arguments, cause):
    assert cause in run(f"compress absent.npy --rank 2 {arguments}").refusal()


def test_nothing_is_written_into_an_input_folder(run):
    os.mkdir("store.zarr")
    assert "inside the input" in run("sketch store.zarr -o store.zarr/s.npz").refusal()


@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupted_write_leaves_the_old_file(run, monkeypatch, command):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    old = output_of(command)
    old.write_bytes(b"precious")
    before = sorted(os.listdir())
    monkeypatch.setattr(os, "fsync", interrupt)
    result = run(f"{command} -o {old} --force")
    assert (result.code, result.out, result.err) == (130, "", "sketchtt: interrupted\n")
    assert sorted(os.listdir()) == before
    assert old.read_bytes() == b"precious"


@pytest.mark.parametrize("command", ["compress", "sketch"])
def test_bad_data_leaves_nothing(run, cube, command):
    cube[3, 4, 5] = np.nan
    np.save("bad.npy", cube)
    before = sorted(os.listdir())
    assert "nan" in run(f"{command} bad.npy -o out.npz --rank 2 --json").refusal().lower()
    assert sorted(os.listdir()) == before
