import os
from pathlib import Path

import numpy as np
import pytest
from train.examples import TYPES, dense, random_train

from sketchtt._support.archive import archive_kind, read_archive, write_archive
from sketchtt._support.files import atomic_path
from sketchtt.train import TensorTrain
from sketchtt.train.storage import cores_from_archive

STORED = Path(__file__).parents[1] / "stored" / "train-v1.npz"
STORED_VALUES = [[1, 2, 3], [9, 12, 15]]


def load(path):
    return TensorTrain(cores_from_archive(read_archive(path)))


@pytest.mark.parametrize("dtype", TYPES)
def test_round_trip_at_the_exact_path(tmp_path, dtype):
    train, path = random_train((3, 4, 5), 2, dtype), tmp_path / "scene.tt"
    train.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert archive_kind(path) == "train"
    np.testing.assert_array_equal(dense(load(path)), dense(train), strict=True)
    with np.load(path) as members:
        assert (members["sketchtt_kind"], members["sketchtt_version"]) == ("train", 1)
        np.testing.assert_array_equal(members["core_1"], train.cores[1])


def test_version_1_stays_readable():
    np.testing.assert_array_equal(load(STORED).to_array(), STORED_VALUES)


def test_truncated_files_are_refused(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "cut.npz"
    for length in range(2, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            load(path)


def test_a_damaged_byte_is_refused_or_harmless(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "damaged.npz"
    for position in range(0, len(whole), 3):
        damaged = bytearray(whole)
        damaged[position] ^= 0x55
        path.write_bytes(damaged)
        try:
            train = load(path)
        except ValueError as error:
            assert path.name in str(error)
        else:
            np.testing.assert_array_equal(train.to_array(), STORED_VALUES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sketchtt_version": 2}, "version 2 .* newer"),
        ({"sketchtt_version": "one"}, "positive integer"),
        ({"sketchtt_kind": "sketch"}, "not a train"),
        ({"sketchtt_kind": None}, "not a sketchtt file"),
        ({"core_1": None}, "no member 'core_1'"),
        ({"core_1": np.full((2, 3, 1), np.nan)}, "corrupt: core 1"),
        ({"core_1": np.array([None])}, "pickled"),
        ({"shape": [2, 4]}, "states shape"),
    ],
)
def test_wrong_members(tmp_path, changes, message):
    with np.load(STORED) as stored:
        members = {**stored, **changes}
    np.savez(tmp_path / "t.npz", **{name: value for name, value in members.items() if value is not None})
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "t.npz")


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "other.npz", x=1)
    np.save(tmp_path / "array.npy", 1)
    (tmp_path / "empty").touch()
    for path in tmp_path.iterdir():
        assert archive_kind(path) is None
        with pytest.raises(ValueError, match="not a sketchtt file"):
            read_archive(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.npz"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".npz")
        temporary.write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(ValueError, match="Object arrays"):
        write_archive(path, "train", 1, {"x": np.array([None])})
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_links_are_followed_and_permissions_are_ordinary(tmp_path):
    real, link, ordinary = (tmp_path / name for name in ("real", "link", "ordinary"))
    link.symlink_to(real)
    ordinary.touch()
    load(STORED).save(link)
    assert link.is_symlink()
    assert real.stat().st_mode == ordinary.stat().st_mode


def test_impossible_targets(tmp_path):
    with pytest.raises(IsADirectoryError, match="is a folder"):
        load(STORED).save(tmp_path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        load(STORED).save(tmp_path / "absent" / "t.npz")
