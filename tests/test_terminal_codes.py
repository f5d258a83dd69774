"""Codes that would steer a terminal are shown escaped, and stored as they are."""

import json
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st
from sketchtt.cli import main

CODES = {"\x1b": r"\x1b", "\n": r"\n", "\r": r"\r", "\x7f": r"\x7f", "\x9b": r"\x9b", "\u202e": r"\u202e"}
NAME, SHOWN = f"a{''.join(CODES)}\u2066z", rf"a{''.join(CODES.values())}\u2066z"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_escaped(text):
    assert SHOWN in text and text.replace("\n", "").isprintable()


def saved(content, suffix=""):
    Path(NAME + suffix).write_bytes(content)
    return NAME + suffix


def small():
    return st.compress(np.ones((3, 4)), max_error=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: st.read(saved(b"")),
        lambda: st.read(saved(b"1 2 x\n")),
        lambda: st.read(saved(b"1 2 3\n"), key="x"),
        lambda: st.decompose(saved(b"\x93NUMPY damaged"), 1),
        lambda: st.compress(saved(small().to_bytes()[:-1]), max_error=0),
        lambda: st.load(saved(b"PK damaged")),
        lambda: st.load(saved(b"\x89STT")),
        lambda: st.Labels.load(saved(b"text")),
        lambda: small().save(f"{NAME}/absent.stt"),
        lambda: st.TensorTrain([np.ones((1, 2, 1))]).save(f"{NAME}/absent.npz"),
    ],
    ids=lambda call: "",
)
def test_a_file_name_in_an_error(call):
    with pytest.raises((ValueError, OSError)) as caught:
        call()
    assert_is_escaped("".join(traceback.format_exception(caught.value)))
    assert "\n" not in str(caught.value)


def test_what_another_library_said_of_the_file():
    pytest.importorskip("nibabel")
    with pytest.raises(ValueError) as caught:
        st.read(saved(b"no header", ".nii"))
    assert_is_escaped(str(caught.value.__cause__))


def test_the_callers_own_errors_are_left_as_they_are():
    class Failing:
        def __fspath__(self):
            raise RuntimeError("two\nlines")

    with pytest.raises(RuntimeError, match="two\nlines"):
        st.read(Failing())
    try:
        raise RuntimeError("two\nlines")
    except RuntimeError as own:
        with pytest.raises(ValueError):
            st.read(saved(b""))
        assert str(own) == "two\nlines"


def test_a_missing_file_keeps_its_name_for_programs():
    with pytest.raises(FileNotFoundError) as caught:
        st.load(NAME)
    assert caught.value.filename == NAME


def test_a_column_and_a_file_name_in_a_warning():
    Path("t.csv").write_bytes(f'"{NAME}",v\nx,1\nx,2\n'.encode())
    with pytest.warns(UserWarning) as caught:
        assert st.read("t.csv", value="v").labels.dims == (NAME,)
        st.read(saved(b"0 1 2\n"))
    assert len(caught) == 2
    for warning in caught:
        assert_is_escaped(str(warning.message))
        assert warning.filename == __file__


def test_labels_in_repr_and_in_html():
    labels = st.Labels((NAME,), {NAME: [NAME, "Köln\u200c\xa0"]}, {"units": NAME, NAME: NAME}, NAME)
    for text in (repr(labels), labels._repr_html_()):
        assert "Köln\u200c\xa0" in text
        assert_is_escaped(text.replace("\u200c\xa0", ""))


def test_the_command(capsys):
    table = saved(f'"{NAME}",k,"{NAME}v"\n"{NAME}",1,1\n"{NAME}",1,2\nb,2,3\n'.encode(), ".csv")
    compress = ["compress", table, "-o", f"{NAME}.stt", "--max-error", "0", "--value", f"{NAME}v"]
    with warnings.catch_warnings(action="always"):
        assert main(compress) == 0
    for text in capsys.readouterr():
        assert_is_escaped(text)
    for line in (compress, ["info", NAME], ["info", table, f"--{NAME}"]):
        assert main(line) != 0
        assert_is_escaped(capsys.readouterr().err)
    assert main(["info", f"{NAME}.stt", "--json"]) == 0
    out = capsys.readouterr().out
    assert out.strip().isprintable() and json.loads(out)["dims"] == [NAME, "k"]
    assert st.load(f"{NAME}.stt").labels.coords[NAME].tolist() == [NAME, "b"]
