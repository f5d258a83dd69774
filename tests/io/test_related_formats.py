"""Zipped Zarr stores, and the less usual video containers."""

import shutil

import numpy as np
import pytest

import sketchtt as st

X = np.random.default_rng(0).random((3, 4, 5))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("member", ["", "scan/x"])
@pytest.mark.parametrize("has_folder", [False, True])
def test_a_zipped_zarr_store(tmp_path, version, member, has_folder):
    store = tmp_path / "x.zarr"
    pytest.importorskip("zarr").save_array(str(store), X, path=member, zarr_format=version)
    folders = (tmp_path, store.name) if has_folder else (store,)
    path = shutil.make_archive(tmp_path / "zipped", "zip", *folders)
    np.testing.assert_array_equal(st.read(path, key=member or None), X)
    assert st.decompose(path, 12).error < 1e-12


@pytest.mark.parametrize("suffix", ["m2ts", "m2t", "vob", "m2v", "mxf"])
def test_video_containers_with_and_without_their_suffix(tmp_path, suffix):
    av = pytest.importorskip("av")
    path = tmp_path / f"clip.{suffix}"
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg2video", rate=25, width=32, height=16)
        for number in range(20):
            frame = av.VideoFrame.from_ndarray(np.full((16, 32, 3), 10 * number, np.uint8))
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    for name in (path, shutil.copy(path, tmp_path / "clip.bin")):
        np.testing.assert_allclose(st.read(name)[0, 0, 0], np.arange(20) * 10, atol=4)
