"""Steps are added to a file, which is whole at every moment."""

import errno
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis.extra import numpy as some_numpy
from numpy.testing import assert_array_equal
from stt.samples import field

import sketchtt as st
from sketchtt.stt import appending, store

GOALS = {"max_error": {"T": 0.05}, "max_relative_error": {"rain": 0.01}}
CUBE = field((9, 14, 11))


@pytest.fixture
def path(model, given, tmp_path):
    st.compress(given(model(0, 5), "first"), **GOALS).save(tmp_path / "year.stt")
    return tmp_path / "year.stt"


@pytest.fixture
def plain(tmp_path):
    st.compress(CUBE[:4], max_error=0.01).save(tmp_path / "plain.stt")
    return tmp_path / "plain.stt"


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    path = tmp_path_factory.mktemp("grown") / "x.stt"
    st.compress(CUBE[:, :0], max_error=0, chunks=(4, 3, 5)).save(path)
    for steps in np.split(CUBE, [1, 8, 8, 10], axis=1):
        st.append(path, steps, dim=1)
    return st.load(path)


def test_steps_keep_their_goals_and_old_bytes_stay(xr, model, given, path):
    before, data = path.read_bytes(), model(0, 12)
    for start, stop in [(5, 6), (6, 12)]:
        st.append(path, given(model(start, stop), f"from-{start}"), dim="time")
    assert path.read_bytes()[17 : len(before)] == before[17:]
    d, back = st.load(path), xr.open_dataset(path)
    xr.testing.assert_identical(back.drop_vars(["T", "rain"]), data.drop_vars(["T", "rain"]))
    errors = back["T"].astype(float) - data["T"]
    assert (
        abs(errors).max() == d["T"].max_error <= 0.05
        and (abs(back.rain - data.rain) <= 0.01 * data.rain).all()
    )
    assert d["T"].rmse == pytest.approx(np.sqrt((errors**2).mean()))
    assert d["T"].error == pytest.approx(d["T"].rmse / np.sqrt((data["T"].astype(float) ** 2).mean()))
    assert d.to_bytes() == path.read_bytes()
    assert_array_equal(st.Compressed(d["T"].to_bytes()).to_xarray(), back["T"])


def test_the_whole_and_each_piece_are_verified(model, given, path):
    pieces = [model(0, 5), model(5, 7), model(7, 9).assign_attrs(title="Later"), model(9, 11)]
    for number, piece in enumerate(pieces[1:]):
        st.append(path, given(piece, f"piece-{number}"))
    for number, piece in enumerate([*pieces, model(0, 11)]):
        assert st.verify(given(piece, f"again-{number}"), path)
    for number, piece in enumerate([model(7, 9), model(11, 13), model(6, 8)]):
        assert not st.verify(given(piece, f"other-{number}"), path)


def test_files_and_datasets_continue_each_other(xr, model, path, tmp_path):
    model(5, 7).to_netcdf(tmp_path / "next.nc")
    st.append(path, tmp_path / "next.nc")
    st.append(path, model(7, 8).drop_vars(["soil", "y"]))
    assert_array_equal(xr.open_dataset(path).time, model(0, 8).time)
    assert st.verify(model(0, 8), path)


@pytest.mark.parametrize("text", [[b"a", b"", b"xyz", b"bc"], ["abc", "", "é!", "b"]])
@pytest.mark.parametrize("is_file_first", [True, False])
def test_characters_and_xarrays_strings_continue_each_other(xr, tmp_path, text, is_file_first):
    data, path = xr.Dataset({"stamp": ("t", text)}, {"t": range(4)}), tmp_path / "year.stt"
    files = [tmp_path / "first.nc", tmp_path / "second.nc"]
    for file, part in zip(files, (data.isel(t=[0, 1]), data.isel(t=[2, 3])), strict=True):
        part.to_netcdf(file, format="NETCDF3_CLASSIC", encoding={"stamp": {"char_dim_name": "chars"}})
    first, second = map(xr.load_dataset, files)
    if text[0] == b"a":
        # Only the longer strings can take the shorter.
        first, second, files = second, first, files[::-1]
    st.compress(files[0] if is_file_first else first, max_error=0).save(path)
    st.append(path, second if is_file_first else files[1], "t")
    joined = xr.concat([first, second], "t")
    assert xr.load_dataset(path).stamp.values.tolist() == joined.stamp.values.tolist()
    assert all(st.verify(each, path) for each in (first, second, files[0], joined))
    assert not st.verify(joined.assign(stamp=joined.stamp.roll(t=1)), path)
    if is_file_first:
        with pytest.raises(ValueError, match="'stamp' has the dimensions"):
            st.append(path, first.assign(stamp=("t", [4 * text[0]] * 2), t=[8, 9]))


def test_text_of_a_fixed_width_is_not_cut(model, tmp_path):
    first, later = (data.assign(stamp=data.stamp.astype(str)) for data in (model(0, 2), model(9, 11)))
    st.compress(first, **GOALS).save(tmp_path / "year.stt")
    with pytest.raises(ValueError, match=r"'stamp' would change.*astype\(object\)"):
        st.append(tmp_path / "year.stt", later)


def test_compressing_a_grown_file_again_keeps_its_errors_and_attributes(model, given, path, tmp_path):
    st.compress(given(model(5, 7).assign_attrs(title="Later")), **GOALS).save(tmp_path / "later.stt")
    st.append(path, tmp_path / "later.stt")
    again = st.compress(path, max_error=0)
    back = again.to_xarray()
    assert st.verify(path, again) and back["T"].sketchtt_max_error == st.load(path)["T"].max_error > 0
    assert all(text in back.sketchtt_appended_attributes for text in ("Later", "sketchtt_max_error"))


def test_shared_variables_are_stored_once(xr, tmp_path):
    grid = ("y", "x"), np.random.default_rng(0).random((60, 60))
    step = xr.Dataset({"a": (("time", "y", "x"), np.ones((1, 60, 60)))}, {"lat": grid})
    st.compress(step, max_error=0.1).save(path := tmp_path / "x.stt")
    size = path.stat().st_size
    st.append(path, step, dim="time")
    assert size > 20_000 and path.stat().st_size < size + 200 and st.load(path).shape == (2, 60, 60)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda new: new.drop_vars("rain"), "lacks the variable 'rain'"),
        (lambda new: new.assign(snow=new.rain), "no variable 'snow'"),
        (lambda new: new.assign(soil=new.soil + 1), "'soil' has no dimension 'time'"),
        (lambda new: new.assign_coords(y=new.y + 1), "'y' has no dimension 'time'"),
        (lambda new: new.isel(x=slice(9)), r"shape \(2, 3, 20, 9\), not \(any, 3, 20, 30\)"),
        (lambda new: new.isel(time=0).drop_encoding(), r"with a list, as in isel\(time=\[0\]\)"),
        (lambda new: new.transpose(..., "time"), "has the dimensions"),
        (lambda new: new.assign(T=new["T"].assign_attrs(units="C")), "units"),
        (lambda new: new.assign(T=new["T"].astype(float) + 1e-9), "'T'"),
    ],
)
def test_what_does_not_continue_the_file_is_refused(model, given, path, change, cause):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"cannot append to .*year\.stt: .*{cause}"):
        st.append(path, given(change(model(5, 7))))
    assert path.read_bytes() == before


def test_a_repeat_and_other_dimensions_are_refused(model, given, path):
    st.append(path, new := given(model(5, 7)))
    st.append(path, given(model(9, 10), "later"))
    st.append(path, given(model(7, 9), "between"))
    for dim, cause in [("time", "already holds"), ("lev", "has grown along 'time'"), ("t", "one of its dim")]:
        with pytest.raises(ValueError, match=cause):
            st.append(path, new, dim)
    with pytest.raises(TypeError, match="holds a data set, but the new data is one array"):
        st.append(path, CUBE)


def test_a_later_overlap_and_a_repeat_that_only_text_shows_are_refused(model, given, path):
    with pytest.raises(ValueError, match="already holds"):
        st.append(path, given(model(-2, 1)))
    for stamps in (lambda data: data, lambda data: data.assign(stamp=("time", ["same"] * 2))):
        first, second = (given(stamps(model(k, k + 2)).drop_vars("time"), f"from-{k}") for k in (0, 2))
        st.compress(first, **GOALS).save(path)
        st.append(path, second)
        is_told_apart = st.load(path)["stamp"][0] != "same"
        with pytest.raises(ValueError, match="already holds") if is_told_apart else nullcontext():
            st.append(path, second)


def test_an_unused_dimension_would_be_lost(model, path, tmp_path):
    model(5, 7).to_netcdf(tmp_path / "next.nc")
    with pytest.importorskip("netCDF4").Dataset(tmp_path / "next.nc", "a") as file:
        file.createDimension("spare", 3)
    with pytest.raises(ValueError, match="no dimension 'spare'"):
        st.append(path, tmp_path / "next.nc")


def test_arrays_that_cannot_grow(plain, tmp_path):
    for data, dim, cause in [(CUBE.astype("f4"), 0, "type"), (CUBE, 3, "3 axes"), (CUBE, 1, "shape")]:
        with pytest.raises((ValueError, TypeError), match=cause):
            st.append(plain, data, dim)
    st.compress(CUBE, max_error=np.arange(9)[:, None, None]).save(plain)
    with pytest.raises(ValueError, match="varies along that dimension"):
        st.append(plain, CUBE)
    plain.write_bytes((Path(__file__).parents[1] / "stored" / "stt-v1" / "tiles.stt").read_bytes())
    with pytest.raises(ValueError, match="version 1"):
        st.append(plain, CUBE)
    plain.chmod(0o444)
    with pytest.raises(PermissionError):
        st.append(plain, CUBE)


@pytest.mark.parametrize("goal", [{"rmse": 0.01}, {"tol": 0.01}, {"psnr": 50}, {"ratio": 6}], ids=str)
def test_mean_errors_and_gaps_are_recorded(goal, tmp_path):
    x = np.where(CUBE > 1, -999, CUBE * np.arange(1, 10)[:, None, None])
    st.compress(x[:4], missing=-999, **goal).save(path := tmp_path / "x.stt")
    st.append(path, x[4:])
    assert st.verify(x, path) and st.load(path).rmse
    assert_array_equal(np.isnan(st.load(path)), x == -999)


@for_all(
    some_numpy.basic_indices(CUBE.shape, allow_newaxis=True) | some_numpy.integer_array_indices(CUBE.shape)
)
def test_any_key_reads_across_the_parts(grown, key):
    assert_array_equal(grown[key], CUBE[key], strict=True)


def test_a_kill_after_any_byte_leaves_the_old_file_or_the_new(plain, monkeypatch):
    old, states, write = st.load(plain).to_array(), [], appending._write

    def watched(stream, data):
        # The root changes all at once.
        for piece in [data] if stream.tell() == 0 else [data[i : i + 5] for i in range(0, len(data), 5)]:
            write(stream, piece)
            states.append(plain.read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr(appending, "_write", watched)
        st.append(plain, CUBE[4:])
    assert len(states) > 50 and st.verify(CUBE, st.Compressed(states[-1]))
    for state in states[:-1]:
        assert_array_equal(st.Compressed(state).to_array(), old)
    # What a killed writer left is dropped by the next.
    plain.write_bytes(states[-2] + bytes(5000))
    st.append(plain, CUBE[4:])
    assert plain.read_bytes() == states[-1]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()], ids=repr)
def test_a_failed_write_leaves_the_old_bytes(plain, monkeypatch, error):
    before, write = plain.read_bytes(), appending._write

    def failing(stream, data):
        write(stream, data)
        if stream.tell() > len(before):
            raise error

    monkeypatch.setattr(appending, "_write", failing)
    with pytest.raises(type(error), match="No space.*plain" if isinstance(error, OSError) else None):
        st.append(plain, CUBE[4:])
    assert plain.read_bytes() == before


def test_an_append_reads_no_more_of_a_longer_file(plain, monkeypatch):
    reads, read = [], store.BorrowedStore.read
    monkeypatch.setattr(store.BorrowedStore, "read", lambda *given: reads.append(1) or read(*given))
    counts = []
    for _ in range(8):
        reads.clear()
        st.append(plain, CUBE[:1])
        counts.append(len(reads))
    assert counts[1] == counts[-1] > 0


def test_writers_wait_for_each_other(plain):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: st.append(plain, np.full((1, 14, 11), float(k))), range(12)))
    assert sorted(st.load(plain)[4:, 0, 0].round()) == list(range(12))


def test_an_open_dataset_goes_on_seeing_the_file_as_it_was(xr, model, given, path):
    sent = pickle.dumps(xr.open_dataset(path)["T"])
    st.append(path, given(model(5, 7)))
    assert_array_equal(pickle.loads(sent), xr.open_dataset(path)["T"][:5])
