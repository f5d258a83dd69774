"""The commands of an archive: compress with goals by variable, verify, append and expand."""

import json

import numpy as np
import pytest
from netcdf_copies import assert_same_netcdf

netcdf = pytest.importorskip("netCDF4")
pytest.importorskip("xarray")


def write_model(name, start, stop):
    t, z, x = np.ogrid[start:stop, 0:3, 0:1:200j]
    with netcdf.Dataset(name, "w", format="NETCDF4_CLASSIC") as file:
        for dim, length in {"time": None, "lev": 3, "x": 200}.items():
            file.createDimension(dim, length)
        file.createVariable("time", "f8", "time", chunksizes=[64])[:] = t.ravel()
        for variable, scale in {"T": 300, "PRECT": 1e-7}.items():
            cells = scale * (1.1 + np.sin(t + z + 9 * x * x))
            file.createVariable(variable, "f4", ("time", "lev", "x"), zlib=True)[:] = cells


@pytest.fixture
def model(run):
    write_model("model.nc", 0, 4)
    return run("compress model.nc -o model.stt --max-error T=0.05,PRECT=1e-9 --json").facts


def test_a_file_goes_there_and_back_and_says_what_is_approximate(run, model):
    assert (model["kind"], model["variables"], list(model["approximate"])) == ("dataset", 3, ["T", "PRECT"])
    assert run("info model.stt --json").facts.items() <= model.items()
    assert run("info model.stt --key T --json").facts["max_error"] == model["approximate"]["T"]["max_error"]
    assert "PRECT max error" in " ".join(run("info model.stt").out.split())
    assert run("verify model.nc model.stt --json").facts["verified"]
    assert run("expand model.stt -o copy.nc --json").facts["shape"] is None
    assert_same_netcdf("model.nc", "copy.nc", {"T": 0.05, "PRECT": 1e-9})
    with netcdf.Dataset("copy.nc") as copy:
        assert not copy.ncattrs() and not copy["time"].ncattrs()
        assert (copy["T"].sketchtt_goal, copy["T"].sketchtt_max_error) == (
            "max_error=0.05",
            model["approximate"]["T"]["max_error"],
        )


def test_the_errors_of_a_second_round_are_added(run, model):
    run("expand model.stt -o copy.nc")
    again = run("compress copy.nc -o again.stt --rmse T=1 --json").facts
    run("expand again.stt -o second.nc")
    with netcdf.Dataset("second.nc") as copy:
        assert copy["T"].sketchtt_goal == "max_error=0.05\nrmse=1"
        assert copy["T"].sketchtt_max_error == sum(
            each["approximate"]["T"]["max_error"] for each in (model, again)
        )


def test_verify_exits_with_1_and_a_line_for_each_fault(run, model):
    with netcdf.Dataset("model.nc", "a") as file:
        file["T"][2, 1, 7] += 1
        file.note = "new"
    result = run("verify model.nc model.stt --json")
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 3)
    assert "(2, 1, 7)" in result.err and "'note'" in result.err and "cannot replace model.nc" in result.err


def test_append_and_expand_give_the_joined_file(run, model):
    write_model("next.nc", 4, 9)
    write_model("both.nc", 0, 9)
    with netcdf.Dataset("next.nc", "a") as file:
        file.history = "made later"
    assert run("append model.stt next.nc --dim time --json").facts["bytes"] > model["bytes"]
    assert run("verify next.nc model.stt").code == run("verify both.nc model.stt").code == 0
    assert "already holds" in run("append model.stt next.nc").refusal()
    run("expand model.stt -o copy.nc")
    assert_same_netcdf("both.nc", "copy.nc", {"T": 0.05, "PRECT": 1e-9})
    with netcdf.Dataset("copy.nc") as copy:
        assert json.loads(copy.sketchtt_appended_attributes) == [{"/": {"history": "made later"}}]


def test_one_variable_is_expanded_by_its_key(run, model):
    assert "set key to one of: 'T'" in run("expand model.stt -o t.npy").refusal()
    run("expand model.stt -o t.npy --key T")
    run("expand model.stt -o t.nc --key T")
    assert_same_netcdf("model.nc", "t.nc", {"T": 0.05}, only=["time", "T"])
    with netcdf.Dataset("t.nc") as copy:
        np.testing.assert_array_equal(np.load("t.npy"), copy["T"][:])


def test_limits_from_a_file_repeated_options_and_chunks(run, model):
    np.save("limits.npy", limits := np.array([[1], [0.1], [0]]))
    goals = "--max-error T=limits.npy --max-error time=0 --max-relative-error PRECT=0.01 --bounds T=0,none"
    assert run(f"compress model.nc -o x.stt {goals} --chunks time=2").code == 0
    assert run("info x.stt --key T --json").facts["tile"] == [2, 3, 200]
    run("expand x.stt -o copy.nc")
    assert_same_netcdf("model.nc", "copy.nc", {"T": limits, "PRECT": 2.1e-9})
    assert "also an input" in run(f"compress model.nc -o limits.npy --format stt --force {goals}").refusal()


@pytest.mark.parametrize(
    ("goal", "code", "cause"),
    [
        ("--max-error 0.05", 1, "--max-error T=0.05,PRECT=0.05"),
        ("--max-error T=0.05,0.1", 2, "NAME=VALUE"),
        ("--max-error T=1,T=2", 2, "NAME=VALUE"),
        ("--max-error T=x", 2, "a number of at least 0"),
        ("--max-error T=1 --max-error 2", 2, "either one value"),
        ("--tol T=0.1 --rank 3", 2, "only one of"),
        ("--tol T=0.1 --format npz", 2, "needs --format stt"),
    ],
)
def test_refusals(run, model, goal, code, cause):
    assert cause in run(f"compress model.nc -o x.stt {goal}").refusal(code)
