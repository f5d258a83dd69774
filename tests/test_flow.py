"""The table in the contributors' page that follows a file through `compress` and `decompose` is true."""

import re
import sys
import tomllib
import traceback
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st

xr = pytest.importorskip("xarray")

ROOT = Path(__file__).parents[1]
PACKAGE = Path(st.api.__file__).parents[1]
CALLS = {
    "compress": lambda path: st.compress(path, max_error=0.01, rng=0, workers=1),
    "decompose": lambda path: st.decompose(path, rank=10, rng=0, workers=1, memory="8MiB"),
}


def documented_steps(job):
    """Return each step's function, and the function of the step that calls it."""
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \d+\. .*? \| `(.*?)` \| `?(.*?)`? \| ?(\d*) \|$", page, re.MULTILINE)
    names = [first if job == "compress" or second == "the same" else second for first, second, _ in rows]
    return [(name, names[int(row[2]) - 1] if row[2] else name) for name, row in zip(names, rows, strict=True)]


def layer_of(name):
    with open(ROOT / "pyproject.toml", "rb") as file:
        layers = tomllib.load(file)["tool"]["importlinter"]["contracts"][0]["layers"]
    top = re.match(r"\w+", name)[0]
    return next(depth for depth, layer in enumerate(layers) if top in layer.split(" | "))


def name_of(code):
    path = Path(code.co_filename)
    return path.is_relative_to(PACKAGE) and f"{path.relative_to(PACKAGE).as_posix()}: {code.co_name}"


def first_stacks(call, names):
    """Return the package's frames at the first call of each of the `names`, in the order of those calls."""
    stacks, functions = {}, {name.split()[-1] for name in names}

    def record(frame, event, _):
        if event == "call" and frame.f_code.co_name in functions and (name := name_of(frame.f_code)) in names:
            inner_first = [name_of(each.f_code) for each, _ in traceback.walk_stack(frame)]
            stacks.setdefault(name, list(filter(None, reversed(inner_first))))

    sys.setprofile(record)
    try:
        call()
    finally:
        sys.setprofile(None)
    return stacks


@pytest.mark.parametrize("job", CALLS)
def test_a_file_takes_the_documented_steps_and_only_goes_down(job, tmp_path):
    x, y, z = np.ix_(*[np.linspace(0, 6, 128)] * 3)
    xr.DataArray(np.sin(x) * np.cos(y) + np.sin(x * z / 5), name="t").to_netcdf(tmp_path / "field.nc")
    steps = dict(documented_steps(job))
    stacks = first_stacks(lambda: CALLS[job](tmp_path / "field.nc"), steps)
    assert len(steps) > 10
    assert list(stacks) == list(steps)
    for name, stack in stacks.items():
        assert steps[name] in stack
        # The pool of threads only runs what it is handed.
        layers = [layer_of(each) for each in stack if not each.startswith("_support/threads.py")]
        assert layers == sorted(layers), stack
