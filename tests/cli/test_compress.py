import re
import sys
from pathlib import Path

import numpy as np
import pytest
from tensors import low_rank

import sketchtt as st


def test_the_report_describes_the_saved_train(run, cube):
    facts = run("compress cube.npy -o out.npz --rank 2 --json").facts
    train = st.load("out.npz")
    assert facts["ranks"] == list(train.ranks) == [1, 2, 2, 1]
    assert facts["error"] == pytest.approx(st.relative_error(cube, train), rel=0.1)
    assert facts["compression"] == pytest.approx(cube.size / train.n_parameters)
    assert (facts["output"], facts["tol"], facts["tol_reached"]) == ("out.npz", None, None)


def test_the_table_is_for_people(run, cube):
    result = run("compress cube.npy -o out.npz --rank 3,2")
    rows = [" ".join(line.split()) for line in result.out.splitlines()]
    assert {"shape 24 x 20 x 16", "ranks 1, 3, 2, 1", "output out.npz"} <= set(rows)
    assert (result.code, result.err) == (0, "")


@pytest.mark.parametrize(("flag", "seed"), [("", 0), ("--seed 5", 5), ("--rng 5", 5)])
def test_options_reach_the_library(run, cube, flag, seed):
    run(
        "compress cube.npy -o out.npz --rank 2 --method tt-ts --sketch-size 70 --sigma 0.5 --max-sweeps 3 "
        f"--init zeros --hashes independent --workers 1 --memory 64KiB {flag}"
    )
    options = {"sketch_size": 70, "sigma": 0.5, "max_sweeps": 3, "init": "zeros", "hashes": "independent"}
    fit = st.decompose("cube.npy", 2, method="tt-ts", rng=seed, workers=1, memory="64KiB", **options)
    np.testing.assert_array_equal(st.load("out.npz").to_array(), fit.train.to_array())


def test_resketch_allows_a_sketch_too_small_to_be_kept(run, cube):
    command = "compress cube.npy -o out.npz --rank 2 --method tt-ts --sketch-size 7 --force --json"
    assert "resketch" in run(command).err
    assert run(f"{command} --resketch --max-sweeps 3").code == 0


@pytest.mark.parametrize("source", ["cube.npy", "train.npz"])
def test_a_tolerance_chooses_the_ranks(run, cube, source):
    facts = run(f"compress {source} -o out.npz --tol 1e-6 --json").facts
    assert (facts["ranks"], facts["tol_reached"]) == ([1, 3, 3, 1], True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "line",
    [
        "cube.npy -o out.npz --tol 1e-6 --rank 1",
        "cube.npy -o out.npz --rmse 1e-6 --rank 1",
        "cube.npy -o out.npz --psnr 80 --rank 1",
        "cube.npy -o out.npz --tol 1e-30",
        "train.npz -o out.npz --tol 1e-6 --rank 1",
        "sketch.npz -o out.npz --tol 1e-6",
        "cube.npy -o out.stt --ratio 1e6",
        "cube.npy -o out.stt --rmse 0.01 --bounds 0,none",
        "cube.npy -o out.stt --rank 3 --bounds 0,none",
    ],
)
def test_a_missed_goal_is_a_failure_that_writes_nothing(run, cube, line):
    st.sketch(np.random.default_rng(0).random(cube.shape), 64, rng=0).save("sketch.npz")
    output = Path(line.split()[2])
    output.write_text("precious")
    assert re.search("not be met|reach", run(f"compress {line} --force --json").refusal())
    assert output.read_text() == "precious"


def test_an_estimate_just_below_the_goal_does_not_vouch_for_it(run, cube):
    st.sketch(cube, 200, rng=0).save("sketch.npz")
    estimate = run("compress sketch.npz -o a.npz --rank 1 --tol 0.99 --json").facts["error"]
    refusal = run(f"compress sketch.npz -o b.npz --rank 1 --tol {1.02 * estimate}").refusal()
    assert f"the error is {estimate:.3g}, by an estimate" in refusal


def test_a_saved_start_gives_the_ranks(run, cube):
    facts = run("compress cube.npy -o out.npz --init train.npz --json").facts
    assert (facts["ranks"], facts["method"]) == ([1, 3, 3, 1], "tt-als")


def test_key_chooses_an_array(run, cube):
    np.savez("two.npz", first=cube, second=cube[0])
    assert "'second'" in run("compress two.npz -o out.npz --rank 2").refusal()
    assert run("compress two.npz -o out.npz --rank 2 --key second --json").facts["shape"] == [20, 16]


def test_text_options_reach_the_reader(run):
    Path("cells.csv").write_text("1;1;1,234\n2;2;2,500\n")
    run("compress cells.csv -o out.npz --rank 2 --shape 3,4 --index-base 0 --decimal ,")
    expected = np.zeros((3, 4))
    expected[1, 1], expected[2, 2] = 1.234, 2.5
    np.testing.assert_allclose(st.load("out.npz").to_array(), expected, atol=1e-12)


def test_the_bar_stays_off_standard_output(run, cube):
    result = run("compress cube.npy -o out.npz --rank 2 --json --progress")
    assert result.facts["kind"] == "train"
    assert "decomposing" in result.err


@pytest.mark.parametrize(
    ("source", "plot", "start"), [("cube.npy", "p.png", b"\x89PNG"), ("a.tns", "p.svg", b"<?xml")]
)
def test_plot(run, cube, source, plot, start):
    pytest.importorskip("matplotlib")
    Path("a.tns").write_text("1 1 1 1.5\n2 3 2 2.5\n")
    assert run(f"compress {source} -o out.npz --rank 2 --plot {plot} --json").facts["plot"] == plot
    assert Path(plot).read_bytes().startswith(start)


def test_a_missing_plot_package_is_named_before_any_work(run, cube, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in run("compress cube.npy -o out.npz --rank 2 --plot p.png").refusal()
    assert not Path("out.npz").exists()


def test_completion_needs_no_goal_and_reports_how_well_it_predicts(run):
    rng = np.random.default_rng(0)
    x, coords = low_rank((12, 14, 16), 2, 0.1), rng.integers([12, 14, 16], size=(1000, 3))
    for name, values in [("x.tns", x[tuple(coords.T)]), ("w.tns", 1 + rng.random(1000))]:
        np.savetxt(name, np.column_stack([coords + 1, values]), "%d %d %d %.9g")
    command = "compress x.tns --missing unlisted --force -o out.npz"
    for more in ("", "--ridge 1 --weights w.tns"):
        facts = run(f"{command} {more} --json").facts
        assert facts["ranks"] == [1, 2, 2, 1] and facts["error"] < facts["validation_error"] < 0.15
    assert "validation error" in run(command).out
