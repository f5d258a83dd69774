import numpy as np
import pytest

from sketchtt.io import read


@pytest.mark.filterwarnings("ignore:.*0-based")
@pytest.mark.parametrize(
    ("name", "shape", "entries", "norm"),
    [
        ("real/fb15k237.tns.gz", (14541, 237, 14541), 310_116, 556.880597615),
        ("real/aminoacid.tns.gz", (5, 201, 61), 61_305, 47991.9501321),
        ("formats/splatt_small.tns", (2, 3, 2), 6, 9.53939201417),
        ("formats/splatt_small4.tns", (2, 2, 3, 3), 8, 9.8488578018),
        ("formats/splatt_med5.tns.gz", (60114, 83826, 23034, 1132, 100), 100_000, 182.510605474),
        ("formats/pyttb_sptensor.tns", (5, 4, 3), 18, 45.9238500128),
        ("formats/genten_test_sptensor.txt", (2, 3, 4), 11, 3.74165738677),
        ("formats/taco_d567.ttx", (5, 6, 7), 4, 5.47722557505),
        ("formats/taco_2tensor.mtx", (32, 32), 3, 338.991755062),
    ],
)
def test_sparse_files(shared_data, name, shape, entries, norm):
    tensor = read(shared_data / name)
    assert (tensor.shape, tensor.nnz) == (shape, entries)
    assert np.linalg.norm(tensor.values) == pytest.approx(norm, rel=1e-10)


def test_dense_file_equals_what_pyttb_reads(shared_data):
    path = shared_data / "formats/pyttb_tensor.tns"
    np.testing.assert_array_equal(read(path), pytest.importorskip("pyttb").import_data(str(path)).data)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("taco_d432.ttx", "24 .* 32"),
        ("pyttb_invalid_dims.tns", "is 2, .* 3 sizes"),
        ("pyttb_ktensor.tns", "CP"),
    ],
)
def test_files_that_are_refused(shared_data, name, message):
    with pytest.raises(ValueError, match=message):
        read(shared_data / "formats" / name)
