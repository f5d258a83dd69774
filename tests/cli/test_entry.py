import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sketchtt as st


def test_version(run):
    result = run("--version")
    assert (result.code, result.out) == (0, f"sketchtt {st.__version__}\n")


@pytest.mark.parametrize("command", ["", "compress", "info", "expand", "sketch", "merge", "demo"])
def test_help(run, command):
    result = run(f"{command} --help")
    assert result.code == 0
    assert f"sketchtt {command}" in result.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "give a command"),
        ("squeeze", "invalid choice"),
        ("compress a --rank 2", "--output"),
        ("compress a -o b", "--rank, --tol"),
        ("compress a -o b --ran 2", "unrecognized"),
        ("compress a -o b --rank 0", "20,20,5"),
        ("compress a -o b --rank 2,,3", "20,20,5"),
        ("compress a -o b --tol 5", "between 0 and 1"),
        ("compress a -o b --tol nan", "between 0 and 1"),
        ("compress a -o b --rank 2 --sigma inf", "--sigma"),
        ("compress a -o b --rank 2 --seed -1", "--seed"),
        ("compress a -o b --rank 2 --workers 0", "--workers"),
        ("compress a -o b --rank 2 --memory lots", "512MiB"),
        ("compress a -o folder/ --rank 2", "a file name"),
        ("info a --index-base 2", "--index-base"),
        ("compress a -o b.stt --tol 0.1 --resketch", "--resketch applies only to a train"),
        ("sketch a -o b --shape open,open", "one may be"),
        ("sketch a -o b --offset 0,8", "needs --shape"),
    ],
)
def test_usage_errors(run, line, cause):
    assert cause in run(line).refusal(code=2)


@pytest.mark.parametrize(
    "command", ["info", "compress --rank 2 -o b", "expand -o b.npy", "sketch -o b", "merge -o b"]
)
def test_missing_and_truncated_inputs_are_named(run, cube, command):
    Path("cut.npz").write_bytes(Path("train.npz").read_bytes()[:700])
    for name in ("absent.npz", "cut.npz"):
        assert name in run(f"{command} {name}").refusal()


def test_an_unforeseen_error_is_one_line_too(run, monkeypatch):
    def fail(args):
        raise RuntimeError("first\nsecond")

    monkeypatch.setattr("sketchtt.cli.commands.info.run", fail)
    assert "RuntimeError: first second" in run("info a").refusal()


def test_main_leaves_signals_alone_and_runs_in_any_thread(run, cube):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    assert run("sketch cube.npy -o a.npz").code == 0
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, "sketch cube.npy -o b.npz").result().code == 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet(run, cube):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [sys.executable, "-m", "sketchtt", "info", "cube.npy"]
        process = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (process.returncode, process.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_named(run, cube):
    with open("/dev/full", "wb") as full:
        command = [sys.executable, "-m", "sketchtt", "info", "cube.npy"]
        buffered = {**os.environ, "PYTHONUNBUFFERED": ""}
        process = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=buffered)
    assert process.returncode == 1
    assert process.stderr.startswith(b"sketchtt: error: standard output: No space")
