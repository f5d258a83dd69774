"""What a program can rely on, as plain data. Run this file on a release to record it:

python tests/released/interface.py tests/released/COMMIT
"""

import argparse
import contextlib
import inspect
import io
import json
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import sketchtt as st
from sketchtt.cli import main

# Special methods that every class has, or that only pickle calls.
UNPROMISED = {*vars(object), "__setstate__", "__dict__", "__weakref__"} - {"__init__", "__repr__"}

COMMAND_LINES = {
    "compress": "compress x.npy -o train.npz --rank 2",
    "sketch": "sketch x.npy -o sketch.npz --rank 2",
    "merge": "merge sketch.npz -o merged.npz",
    "expand": "expand train.npz -o back.npy",
    "info dense": "info x.npy",
    "info sparse": "info x.tns",
    "info train": "info train.npz",
    "info sketch": "info sketch.npz",
    "compress to stt": "compress x.npy -o x.stt --max-error 0.01",
    "info stt": "info x.stt",
}


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Return the parameters of each public function and method, and ``None`` for each attribute."""
    found = {}
    plots = {f"plot.{name}": item for name, item in vars(st.plot).items() if not name.startswith("_")}
    plots = {
        name: item for name, item in plots.items() if getattr(item, "__module__", "") == st.plot.__name__
    }
    for name, item in {**{name: getattr(st, name) for name in st.__all__}, **plots}.items():
        found[name] = parameters(item) if inspect.isfunction(item) else None
        own = [base for base in getattr(item, "__mro__", ()) if base.__module__.startswith("sketchtt")]
        for member in (name for base in own for name in [*vars(base), *inspect.get_annotations(base)]):
            value = getattr(item, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            if not member.startswith("_") or (
                member.endswith("__") and is_method and member not in UNPROMISED
            ):
                found[f"{name}.{member}"] = parameters(value) if is_method else None
    return found


def flags():
    """Return each command's arguments, by any of their spellings."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        main([])
    top = parse.call_args.args[0]
    (commands,) = (action.choices for action in top._actions if action.dest == "command")
    return {
        f"{command} {spelling}": {
            "required": action.required,
            "nargs": action.nargs,
            "default": action.default,
            "choices": sorted(action.choices or ()),
        }
        for command, parser in {"sketchtt": top, **commands}.items()
        for action in parser._actions
        for spelling in action.option_strings or [action.dest]
    }


def json_fields():
    """Return the type of each field that each command prints."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("x.npy", waves())
        Path("x.tns").write_text("1 2 3 4.5\n")
        for name, line in COMMAND_LINES.items():
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert main([*line.split(), "--json"]) == 0
            found |= {f"{name}: {key}": type(v).__name__ for key, v in json.loads(out.getvalue()).items()}
    return found


def waves():
    """A tensor of ranks (2, 2)."""
    i, j, k = np.indices((6, 5, 4), sparse=True)
    return np.sin(0.3 * i + 0.5 * j + 0.7 * k)


def examples():
    """Return an object of each public class."""
    fit = st.decompose(waves(), 2, method="tt-als", max_sweeps=2, stop="never", rng=0)
    buckets, signs = [[0, 2, 1], [1, 1]], [[1, -1, 1], [-1, 1]]
    two = 2 * st.TrainMatrix.identity((2, 3))
    return {
        "AccuracyWarning": st.AccuracyWarning("tol was not reached"),
        "Compressed": st.compress(waves(), max_error=1e-3, rng=0),
        "CompressedDataset": st.CompressedDataset(st.compress(waves(), max_error=1e-3).to_bytes()),
        "CountSketch": st.CountSketch.from_tables(buckets[0], signs[0], 3),
        "Eigenpairs": st.eigsh(two, rng=0),
        "Fit": fit,
        "GapMap": st.decompose(np.ma.masked_greater(waves(), 0.9), 2, rng=0).gaps,
        "Labels": st.Labels(("day", "shop"), {"shop": ["north", "south"]}, {"units": "EUR"}, "sales"),
        "Sketch": st.Sketch((6, 5, None), 32, rng=0).add(waves()),
        "Solution": st.solve(two, st.TensorTrain.ones((2, 3)), rng=0),
        "SparseTensor": st.SparseTensor([[0, 2], [1, 0]], [1.5, -2.0], (3, 2)),
        "Sweep": st.Sweep(3, 0.25, 0.125, 1.0, 2.5),
        "TensorSketch": st.TensorSketch.from_tables(buckets, signs, 3),
        "TensorTrain": fit.train,
        "TrainMatrix": st.TrainMatrix.from_kronecker([[[1, 2]], np.eye(2)]),
        "Verification": st.verify(waves(), st.compress(waves(), max_error=1e-3)),
    }


def record(folder):
    folder.mkdir()
    interface = {"signatures": signatures(), "flags": flags(), "json": json_fields()}
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        + "\n}"
        for section, rows in interface.items()
    )
    (folder / "interface.json").write_text("{" + ",\n".join(sections) + "}\n")
    functions = {name: getattr(st, name) for name in st.__all__ if inspect.isfunction(getattr(st, name))}
    for name, item in {**examples(), "functions": functions}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(item, protocol=4))


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
