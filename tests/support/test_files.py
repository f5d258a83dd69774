import errno
import os
import signal
import stat
import struct
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st
from sketchtt._support.files import atomic_path
from sketchtt.cli import main
from sketchtt.cli.files import save_figure
from sketchtt.io.tiff import series as tiff
from sketchtt.io.writers import write_expanded
from sketchtt.stt import store

resource = pytest.importorskip("resource", reason="needs POSIX permissions and limits")

RNG = np.random.default_rng(0)
PICTURE = st.TensorTrain([9 * RNG.random(shape) for shape in [(1, 90, 9), (9, 80, 1)]])
VIDEO = st.TensorTrain([3 * RNG.random(shape) for shape in [(1, 32, 4), (4, 32, 4), (4, 3, 4), (4, 6, 1)]])
STRANGER = 54321

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can make other users' files")


def expander(train, package):
    return lambda path: (pytest.importorskip(package), write_expanded(train, path))


def draw(path):
    save_figure(pytest.importorskip("matplotlib.figure").Figure(figsize=(1, 1)), Path(path))


WRITERS = {
    "train.npz": PICTURE.save,
    "sketch.npz": lambda path: st.sketch(np.ones((4, 5, 6)), 64, rng=0).save(path),
    "cells.npy": expander(PICTURE, "numpy"),
    "cells.nc": expander(PICTURE, "netCDF4"),
    "small.stt": lambda path: st.compress(PICTURE, max_error=0.1, rng=0).save(path),
    "picture.png": expander(PICTURE, "PIL"),
    "picture.jpg": expander(PICTURE, "PIL"),
    "picture.tif": expander(PICTURE, "tifffile"),
    "video.mp4": expander(VIDEO, "av"),
    "video.mkv": expander(VIDEO, "av"),
    "figure.pdf": draw,
}


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    """Work in a folder that any user can reach and write to, under the usual umask."""
    before = os.umask(0o022)
    with tempfile.TemporaryDirectory() as name, monkeypatch.context() as patch:
        os.chmod(name, 0o777)
        patch.chdir(name)
        yield Path(name)
    os.umask(before)


@contextmanager
def without_privilege():
    user = os.geteuid()
    os.seteuid(user or STRANGER)
    try:
        yield
    finally:
        os.seteuid(user)


@contextmanager
def file_size_limit(nbytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (nbytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def fails_cleanly(name, number):
    """Expect the error `number` about `name`, and an unchanged folder."""
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(OSError) as caught:
        yield
    error = caught.value
    assert (type(error), error.errno) == (type(OSError(number, "")), number)
    assert (error.filename, error.filename2) == (name, None)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def old_file(name, mode):
    Path(name).write_text("old")
    os.chmod(name, mode)


def mode_of(name):
    return stat.S_IMODE(os.stat(name).st_mode)


@pytest.mark.parametrize("name", WRITERS)
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(name):
    os.umask(0o027)
    WRITERS[name](name)
    assert mode_of(name) == 0o640
    for mode in (0o600, 0o664):
        old_file(name, mode)
        WRITERS[name](name)
        assert mode_of(name) == mode
        assert Path(name).read_bytes() != b"old"


def test_a_private_file_is_private_while_it_is_written():
    old_file("real", 0o600)
    os.symlink("real", "link")
    with atomic_path("link") as temporary:
        assert mode_of(temporary) == 0o600
    assert mode_of("real") == 0o600


@needs_root
def test_the_owner_and_group_are_kept():
    old_file("a.npz", 0o640)
    os.chown("a.npz", STRANGER, STRANGER + 1)
    PICTURE.save("a.npz")
    assert (os.stat("a.npz").st_uid, os.stat("a.npz").st_gid) == (STRANGER, STRANGER + 1)


@needs_root
def test_a_group_that_cannot_be_kept_passes_no_rights_to_another():
    old_file("a.npz", 0o660)
    os.chown("a.npz", STRANGER, STRANGER + 1)
    with without_privilege():
        PICTURE.save("a.npz")
    assert mode_of("a.npz") == 0o600


def test_an_access_list_is_kept_and_none_is_gained():
    # Owner, one named user, group, mask and others, as Linux stores them.
    entries = [(1, 6, -1), (2, 4, STRANGER), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    old_file("listed.npz", 0o600)
    old_file("plain.npz", 0o640)
    try:
        os.setxattr("listed.npz", "system.posix_acl_access", rights)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    PICTURE.save("listed.npz")
    assert os.getxattr("listed.npz", "system.posix_acl_access") == rights
    os.setxattr(".", "system.posix_acl_default", rights)
    PICTURE.save("plain.npz")
    assert "system.posix_acl_access" not in os.listxattr("plain.npz")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_without_write_bits_is_refused_even_to_root(name):
    old_file(name, 0o444)
    with fails_cleanly(name, errno.EACCES):
        WRITERS[name](name)


@needs_root
def test_a_file_that_only_its_owner_may_write_is_refused_to_others():
    old_file("a.npz", 0o644)
    with fails_cleanly("a.npz", errno.EACCES), without_privilege():
        PICTURE.save("a.npz")


def test_a_folder_without_write_access(folder):
    folder.chmod(0o555)
    with fails_cleanly("a.npz", errno.EACCES), without_privilege():
        PICTURE.save("a.npz")
    with fails_cleanly("absent/a.npz", errno.ENOENT):
        PICTURE.save("absent/a.npz")


@pytest.mark.parametrize("name", WRITERS)
def test_running_out_of_room_at_any_point(name):
    WRITERS[name](name)
    size = os.path.getsize(name)
    for room in (0, 40, size // 2, size - 1):
        with fails_cleanly(name, errno.EFBIG), file_size_limit(room):
            WRITERS[name](name)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_temporary_folder_is_named(monkeypatch, folder):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 10)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with fails_cleanly(str(folder), errno.EFBIG), file_size_limit(20):
        st.compress(PICTURE, max_error=0.1, rng=0)


def test_a_full_temporary_folder_is_named_for_the_mask_of_a_tiff(monkeypatch, folder):
    no_data = [(42113, "s", 0, "0")]
    pytest.importorskip("tifffile").imwrite("a.tif", np.eye(30), extratags=no_data)
    monkeypatch.setattr(tiff, "_BLOCK_CELLS", 100)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with pytest.raises(ValueError, match=f"too large .* TMPDIR .*{folder}"), file_size_limit(20):
        st.read("a.tif")


HANG_UP_WHILE_WRITING = """
import os, signal, sys
from pathlib import Path
import sketchtt as st
from sketchtt.cli import main

def after_a_hangup(function):
    return lambda *args: (signal.raise_signal(signal.SIGHUP), function(*args))

signal.signal(signal.SIGHUP, signal.{start})
os.fsync = after_a_hangup(os.fsync)
{code}
"""
EXPAND = "sys.exit(main('expand a.npz -o b.npy'.split()))"
SAVE = "st.load('a.npz').save('b.npy')"


@pytest.mark.parametrize(
    ("start", "code", "status"),
    [
        ("SIG_DFL", EXPAND, 129),
        ("SIG_DFL", f"Path.unlink = after_a_hangup(Path.unlink); {EXPAND}", 129),
        ("SIG_DFL", SAVE, -signal.SIGHUP),
        ("SIG_IGN", EXPAND, 0),
        ("SIG_DFL", f"signal.signal(signal.SIGHUP, lambda *_: None); {SAVE}", 0),
    ],
    ids=["command", "twice", "python", "nohup", "own handler"],
)
def test_a_closed_terminal_leaves_no_partial_file(start, code, status):
    PICTURE.save("a.npz")
    program = HANG_UP_WHILE_WRITING.format(start=start, code=code)
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == status
    assert sorted(os.listdir()) == ["a.npz"] + ["b.npy"] * (status == 0)


@pytest.mark.parametrize(("step", "number"), [("fsync", errno.ENOSPC), ("replace", errno.EPERM)])
def test_a_failure_after_the_data_is_written(monkeypatch, step, number):
    def fail(first, second=None):
        raise OSError(number, os.strerror(number), second and str(first), None, second)

    old_file("a.npz", 0o644)
    monkeypatch.setattr(os, step, fail)
    with fails_cleanly("a.npz", number):
        PICTURE.save("a.npz")


def test_only_errors_about_the_output_are_renamed(folder):
    with pytest.raises(OSError, match=r"^cannot write a: a is odd$"), atomic_path("a") as temporary:
        raise OSError(f"{temporary} is odd")
    with fails_cleanly(str(folder / "font"), errno.ENOENT), atomic_path("a"):
        (folder / "font").read_bytes()


def test_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    data = PICTURE.to_array()
    PICTURE.save("~/train.npz")
    st.sketch(data, rank=2, rng=0).save(Path("~/sketch.npz"))
    assert sorted(os.listdir(tmp_path)) == ["sketch.npz", "train.npz"]
    for name in ("~/train.npz", Path("~/sketch.npz")):
        assert st.load(name).shape == st.decompose(name, 2).train.shape == data.shape
    assert st.relative_error("~/train.npz", PICTURE) < 1e-7


def test_a_tilde_that_names_no_user_is_part_of_the_name():
    PICTURE.save("~draft.npz")
    assert main(["info", "~draft.npz"]) == 0
