"""Every way of asking for an effort hands it to the encoder of each tile."""

import pickle

import numpy as np
import pytest

import sketchtt as st
from sketchtt.cli import main
from sketchtt.engine import tile_jobs

LEVELS = ["fast", "default", "best"]
FIELD = np.sin(np.add.outer(np.arange(30) / 7, np.arange(40) / 5))
REFUSAL = "effort must be one of 'fast', 'default', 'best', not"


@pytest.fixture
def levels(monkeypatch):
    seen, inner = set(), tile_jobs.encode_cells
    monkeypatch.setattr(tile_jobs, "encode_cells", lambda *given: seen.add(given[2].level) or inner(*given))
    return seen


@pytest.fixture(params=["NumCodec", "ZarrCodec"])
def codec_class(request):
    pytest.importorskip("zarr", "3")
    return getattr(st.codecs, request.param)


def configuration(codec):
    return codec.get_config() if hasattr(codec, "get_config") else codec.to_dict()["configuration"]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("goal", [{"max_error": 0.01}, {"ratio": 8}])
def test_the_function(levels, level, goal):
    st.compress(FIELD, **goal, effort=level)
    assert levels == {level}


@pytest.mark.parametrize("effort", ["Fast", "", None, 3, ["fast"]])
def test_other_values_are_refused(effort, codec_class):
    with pytest.raises(ValueError, match=REFUSAL):
        st.compress(FIELD, max_error=0.01, effort=effort)
    with pytest.raises(ValueError, match=REFUSAL):
        codec_class(max_error=0.01, effort=effort)


@pytest.mark.parametrize("level", [*LEVELS, None])
def test_the_command(levels, level, tmp_path):
    np.save(tmp_path / "x.npy", FIELD)
    words = ["compress", str(tmp_path / "x.npy"), "-o", str(tmp_path / "x.stt"), "--tol", "0.01"]
    assert main(words + ["--effort", level] * bool(level)) == 0
    assert levels == {level or "default"}


@pytest.mark.parametrize(
    ("name", "level", "message"),
    [("x.npz", "default", "only to an .stt file"), ("x.stt", "most", "invalid choice")],
)
def test_the_command_refuses(name, level, message, tmp_path, capsys):
    np.save(tmp_path / "x.npy", FIELD)
    words = ["compress", str(tmp_path / "x.npy"), "-o", str(tmp_path / name), "--tol", "0.01"]
    assert main([*words, "--effort", level]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("level", LEVELS)
def test_only_another_level_is_stored_with_a_codec(codec_class, level):
    codec = pickle.loads(pickle.dumps(codec_class(max_error=0.01, effort=level)))
    assert configuration(codec).get("effort") == (None if level == "default" else level)


def test_a_codec_that_was_pickled_without_an_effort(codec_class):
    old = codec_class(max_error=0.01)
    vars(old).pop("effort", None)
    assert pickle.loads(pickle.dumps(old)) == codec_class(max_error=0.01)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_keeps_its_effort(levels, level, zarr_format, tmp_path):
    xarray, zarr = pytest.importorskip("xarray"), pytest.importorskip("zarr", "3")
    dataset = xarray.Dataset({"a": (("y", "x"), FIELD)})
    encoding = st.codecs.encoding(dataset, max_error=0.01, effort=level, zarr_format=zarr_format)
    dataset.to_zarr(tmp_path / "s", encoding=encoding, zarr_format=zarr_format, consolidated=False)
    assert levels == {level}
    levels.clear()
    zarr.open_array(tmp_path / "s" / "a")[...] = -FIELD
    assert levels == {level}
    with pytest.raises(ValueError, match=f"^{REFUSAL}"):
        st.codecs.encoding(dataset, max_error=0.01, effort="most")
