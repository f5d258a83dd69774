import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import sketchtt as st

needs_extra = pytest.mark.skipif(
    not (find_spec("tensorly") and find_spec("matplotlib")), reason="needs the extra 'demo'"
)


@needs_extra
def test_the_demo_runs_twice(run):
    assert run("demo").code == 0
    result = run("demo")
    rows = {name: text.strip() for name, text in (line.split("  ", 1) for line in result.out.splitlines())}
    assert (rows["ranks"], rows["compression"]) == ("1, 20, 20, 1", "64.8x")
    assert 0.05 < float(rows["error"]) < 0.052
    assert rows["instruction set"] == st.instruction_set()
    assert Path("sketchtt-demo.png").read_bytes().startswith(b"\x89PNG")
    small = st.load("sketchtt-demo.stt")
    assert small.error <= float(rows["error"]) * 1.001 and small.ratio > 1000 and not result.err
    assert f"{small.nbytes / 1024:.1f} KiB" in rows["small file"]


@needs_extra
def test_the_demo_replaces_no_other_picture(run):
    Path("holiday.png").write_bytes(b"\x89PNG precious")
    assert "--force" in run("demo -o holiday.png").refusal()


@needs_extra
def test_the_demo_replaces_no_other_small_file(run):
    Path("holiday.stt").write_bytes(b"precious")
    result = run("demo -o holiday.png")
    assert (result.code, Path("holiday.stt").read_bytes()) == (0, b"precious") and "--force" in result.err


def test_the_missing_data_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly", None)
    assert "pip install -U tensorly" in run("demo").refusal()
