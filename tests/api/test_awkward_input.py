"""Inputs that trip tensor libraries, through every method."""

import numpy as np
import pytest
from tensors import METHODS, as_sparse, assert_honest, low_rank, normal, true_error

import sketchtt as st

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_a_rank_above_a_mode_size_is_lowered(method):
    x = low_rank((300, 300, 5), 3, 0.01)
    assert st.decompose(x, 6, method=method, max_sweeps=2, rng=0).train.ranks == (1, 6, 5, 1)


@every_method
def test_every_way_to_write_ranks_gives_the_same_train(method):
    x = low_rank((3, 4, 5), 3)
    first, *others = (st.decompose(x, r, method=method, rng=0).train for r in (2, [2, 2], [1, 2, 2, 1]))
    for other in others:
        np.testing.assert_array_equal(other.to_array(), first.to_array())


@pytest.mark.parametrize("rank", [[2, 2, 2, 2], 0, 2.5, True, "2"])
def test_other_ranks_are_refused_with_what_is_allowed(rank):
    with pytest.raises((TypeError, ValueError), match="one positive integer, 2 inner ranks"):
        st.decompose(np.ones((3, 4, 5)), rank)


@every_method
@pytest.mark.parametrize(
    "x",
    [
        [1, 2, 3, 4],
        np.arange(4.0),
        np.arange(232, 256, dtype=np.uint8).reshape(2, 3, 4),
        np.arange(30).reshape(5, 1, 6) % 7 - 3,
        np.ones((1, 1, 1)),
        np.eye(3, dtype=bool),
        np.arange(6.0).reshape(1, 6),
        np.arange(16.0).reshape(2, 2, 1, 2, 2) ** 2,
    ],
    ids=lambda x: f"{np.asarray(x).dtype}{np.shape(x)}",
)
def test_small_tensors_are_exact_at_full_rank(method, x):
    fit = st.decompose(x, 10, method=method, rng=0)
    assert fit.train.dtype == np.float64
    np.testing.assert_allclose((0.1 * fit.train).to_array(), 0.1 * np.asarray(x), atol=1e-10)
    assert fit.error < 1e-12


@every_method
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_a_missing_value_is_refused_with_its_position(method, value, layout):
    x = np.ones((3, 3, 3), order=layout)
    x[2, 0, 1] = value
    for rank in (2, 3):
        with pytest.raises(ValueError, match=r"position \(2, 0, 1\)"):
            st.decompose(x, rank, method=method)


@every_method
@pytest.mark.parametrize("fill", [0.0, 1.0])
@pytest.mark.parametrize("shape", [(4, 5, 6), (60, 50, 40), (7, 6, 30, 30, 5)])
def test_a_true_rank_below_the_requested_one(method, fill, shape):
    x = np.full(shape, fill)
    fit = st.decompose(x, 3, method=method, rng=0)
    assert max(fit.train.ranks) == 3
    assert fit.error < 1e-11
    np.testing.assert_allclose(fit.train.to_array(), x, atol=1e-10)


@every_method
def test_the_same_seed_gives_the_same_bits_and_nothing_else_changes(method):
    x = low_rank((70, 80, 120), 4, 0.1)
    before, state = x.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (st.decompose(x, 3, method=method, rng=0, workers=3, max_sweeps=2) for _ in range(2))
    for a, b in zip(first.train.cores, second.train.cores, strict=True):
        np.testing.assert_array_equal(a, b)
    np.testing.assert_array_equal(x, before)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@every_method
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("wrap", [np.asarray, as_sparse])
def test_complex_error_falls_to_rounding(method, dtype, wrap):
    x = normal(np.random.default_rng(0), (6, 6, 6), True).astype(dtype)
    fits = [st.decompose(wrap(x), rank, method=method, rng=0, max_sweeps=20) for rank in (1, 3, 6)]
    errors = [assert_honest(fit, x) for fit in fits]
    assert fits[-1].train.dtype == dtype
    assert errors[0] > errors[1] > 100 * np.finfo(dtype).eps > errors[2]


@every_method
def test_layout_and_byte_order_do_not_matter(method):
    x = low_rank((21, 13, 3, 17), 4, 0.05)
    padded = np.zeros((42, 13, 3, 20))
    padded[::-2, :, :, 3:] = x
    views = [
        np.asfortranarray(x),
        x.astype(">f8"),
        padded[::-2, :, :, 3:],
        np.moveaxis(np.moveaxis(x, 3, 0).copy(), 0, 3),
        x.astype(np.longdouble),
    ]
    expected = st.decompose(x, 3, method=method, rng=0, max_sweeps=3).train.to_array()
    for view in views:
        found = st.decompose(view, 3, method=method, rng=0, max_sweeps=3).train.to_array()
        np.testing.assert_allclose(found, expected, atol=1e-8)


@every_method
@pytest.mark.parametrize(
    ("dtype", "scale"),
    [
        ("f8", 1e-310),
        ("f8", 1e-170),
        ("f8", 1e170),
        ("f8", 1e307),
        ("f4", 1e-39),
        ("f4", 1e37),
        ("c16", 1e307),
    ],
)
def test_scale_does_not_matter(method, dtype, scale):
    x = low_rank((12, 13, 14), 4, 0.05, is_complex=dtype == "c16")
    plain = st.decompose(x, 3, method=method, rng=0, max_sweeps=3)
    scaled = (x * scale).astype(dtype)
    fit = st.decompose(scaled, 3, method=method, rng=0, max_sweeps=3)
    assert fit.train.dtype == dtype
    assert fit.error == pytest.approx(plain.error, rel=1e-3)
    assert st.relative_error(scaled, fit) == pytest.approx(true_error(x, plain.train), rel=1e-3)
    values = fit.train.to_array().astype(complex)
    np.testing.assert_allclose(values.real / scale, plain.train.to_array().real, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scale_does_not_matter_where_single_precision_is_used(scale):
    x = low_rank((100, 100, 100), 6, 0.1)
    assert st.decompose(x * scale, 5, rng=0).error == pytest.approx(st.decompose(x, 5, rng=0).error, rel=1e-4)


@every_method
@pytest.mark.parametrize("dtype", ["f2", "f4", "i1", "i2", "u2", ">u2", "i4", "u8"])
def test_every_type_gives_what_its_values_give_in_double(method, dtype):
    x = np.round(60 + 8 * low_rank((9, 10, 11), 3, 0.1)).clip(0, 127).astype(dtype)
    fit = st.decompose(x, 2, method=method, rng=0, max_sweeps=2)
    expected = st.decompose(x.astype(float), 2, method=method, rng=0, max_sweeps=2)
    assert fit.train.dtype == (np.float32 if dtype[0] == "f" else np.float64)
    np.testing.assert_allclose(fit.train.to_array(), expected.train.to_array(), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (np.ones((3, 0, 2)), ValueError, "at least one mode and one cell"),
        (2.0, ValueError, "at least one mode"),
        ([["a", "b"]], TypeError, "must hold numbers"),
        (None, TypeError, "must hold numbers"),
        ([[1, 2], [3]], ValueError, "not an array"),
        (np.ma.masked_all((2, 2)), ValueError, "no known cell"),
        (iter([np.ones(3)]), TypeError, "needs axis="),
        ("no such file.npy", FileNotFoundError, "no such file"),
    ],
)
def test_what_is_not_a_tensor_is_refused(data, error, message):
    with pytest.raises(error, match=message):
        st.decompose(data, 2)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "svd"},
        {"sketch_size": 0},
        {"sketch_size": 2.5},
        {"sigma": -1},
        {"sigma": np.nan},
        {"max_sweeps": 0},
        {"workers": 0},
        {"tol": 0},
        {"rng": "seed"},
        {"init": "ones"},
        {"init": st.TensorTrain([np.ones((1, 2, 1))] * 3)},
        {"init": st.TensorTrain([np.ones((1, 3, 1), complex)] * 3)},
        {"callback": 3},
        {"hashes": "fast"},
        {"stop": "soon"},
        {"memory": "plenty"},
        {"axis": 0},
        {"key": "x"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        st.decompose(np.ones((3, 3, 3)), 2, **options)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((10**5,) * 3, {"rank": 10**4}),
        ((10**6,) * 2, {"rank": 2, "method": "tt-svd"}),
        ((50,) * 3, {"rank": 5, "method": "tt-ts", "sketch_size": 10**12}),
        ((5000,) * 3, {"rank": 5, "method": "tt-ts", "sketch_size": 10**8}),
        ((5000,) * 3, {"rank": 5, "method": "one-pass", "sketch_size": 10**8}),
        ((5000,) * 3, {"rank": 5, "method": "two-pass", "sketch_size": 10**8}),
        ((3000,) * 3, {"rank": 400, "method": "tt-ts"}),
        ((10**3,) * 5, {"rank": 5, "method": "tt-svd"}),
    ],
)
def test_what_cannot_fit_is_refused_before_any_read(shape, options):
    with pytest.raises(MemoryError, match=r"needs \d.* of memory"):
        st.decompose(np.broadcast_to(1.0, shape), **options)
