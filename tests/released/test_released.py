"""Programs written for a release keep working, and what they pickled still loads."""

import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from released import interface

import sketchtt as st

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, section):
    return json.loads((release / "interface.json").read_text())[section]


def unpickled(release, name):
    item = pickle.loads((release / f"{name}.pickle").read_bytes())
    assert type(item) is getattr(st, name, dict)
    return item


def test_signatures_only_gain_optional_parameters(release):
    today = interface.signatures()
    for name, old in recorded(release, "signatures").items():
        assert name in today
        if old is None:
            continue
        positional = [p for p in old if p["kind"] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert all(p in today[name] for p in old), name
        assert all(p["default"] is not None for p in today[name] if p not in old), name


def test_flags_are_kept_and_no_new_one_is_required(release):
    old, today = recorded(release, "flags"), interface.flags()
    for name, flag in old.items():
        assert (today[name]["nargs"], today[name]["default"]) == (flag["nargs"], flag["default"]), name
        assert today[name]["required"] <= flag["required"], name
        assert set(flag["choices"]) <= set(today[name]["choices"]), name
    commands = {name.split()[0] for name in old}
    assert not [n for n in today.keys() - old.keys() if today[n]["required"] and n.split()[0] in commands]


def test_json_fields_are_kept_with_their_types(release):
    assert recorded(release, "json").items() <= interface.json_fields().items()


def test_every_public_class_has_an_example_to_record():
    assert {name for name in st.__all__ if inspect.isclass(getattr(st, name))} == interface.examples().keys()


def test_pickled_results(release):
    fit = unpickled(release, "Fit")
    np.testing.assert_allclose(fit.train.to_array(), interface.waves(), atol=1e-12)
    np.testing.assert_array_equal(unpickled(release, "TensorTrain").to_array(), fit.train.to_array())
    assert (fit.method, fit.sweeps, fit.stop_reason) == ("tt-als", 2, "max_sweeps")
    assert [sweep.sweep for sweep in fit.history] == [1, 2]
    assert "tt-als" in repr(fit)
    assert unpickled(release, "Sweep") == st.Sweep(3, 0.25, 0.125, 1.0, 2.5)
    assert str(unpickled(release, "AccuracyWarning")) == "tol was not reached"


def test_pickled_operators_and_sparse_tensors(release):
    today = interface.examples()
    for name in ("CountSketch", "TensorSketch"):
        np.testing.assert_array_equal(unpickled(release, name).to_matrix(), today[name].to_matrix())
    np.testing.assert_array_equal(unpickled(release, "SparseTensor").to_array(), [[0, 1.5], [0, 0], [-2, 0]])


def test_a_pickled_sketch_takes_more_data_and_gives_its_tensor(release):
    sketch = unpickled(release, "Sketch").add(interface.waves(), offset=(0, 0, 0))
    np.testing.assert_allclose(st.decompose(sketch, 2).train.to_array(), 2 * interface.waves(), atol=1e-9)


def test_pickled_functions(release):
    assert all(function is getattr(st, name) for name, function in unpickled(release, "functions").items())


def test_a_pickle_loads_before_the_package_is_imported(release):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).sweep)"
    command = [sys.executable, "-c", code, release / "Sweep.pickle"]
    assert subprocess.run(command, check=True, capture_output=True, text=True).stdout == "3\n"


def test_pickles_of_the_classes_that_came_with_small_files():
    release, today = Path(__file__).parent / "8473c05", interface.examples()
    compressed = unpickled(release, "Compressed")
    assert np.abs(compressed.to_array() - interface.waves()).max() == compressed.max_error <= 1e-3
    assert unpickled(release, "Labels") == today["Labels"]
    np.testing.assert_array_equal(
        unpickled(release, "TrainMatrix").to_array(), today["TrainMatrix"].to_array()
    )
