"""The dense cases at full or toy size, and the calls that several sections make on them."""

import cases
import numpy as np
import peers

import sketchtt as st
from sketchtt.train.ranks import feasible_ranks

_TOY_SHAPE = (5,) * 6
_TOYS = {
    "synthetic": lambda: cases.synthetic(shape=_TOY_SHAPE),
    "sinc": lambda: cases.sinc(_TOY_SHAPE),
    "oscillating": lambda: cases.oscillating(_TOY_SHAPE),
    "photo": lambda: cases.photo()[::4, ::4].copy(),
    "pines": lambda: cases.pines()[::3, ::3, ::4].copy(),
    "video30": lambda: cases.video(4)[::12, ::16].astype(float, order="C"),
}
_TOY_RANK = 4


def dense_case(name, quick):
    """Return the tensor in float64 and C order, and its d + 1 ranks."""
    make, rank = (_TOYS[name], _TOY_RANK) if quick else cases.DENSE[name]
    x = np.ascontiguousarray(make())
    return x, feasible_ranks(x.shape, rank)


def video_frames(quick):
    return dense_case("video30", quick)[0]


def decompose(data, rank, rng=0, **arguments):
    return st.decompose(data, rank, rng=rng, progress=False, **arguments)


def true_error(data, result):
    """The error of a `Fit`, or of a peer's cores."""
    train = result if isinstance(result, st.Fit) else st.TensorTrain(list(result))
    return st.relative_error(data, train, progress=False)


def tt_svd_error(x, ranks):
    """Gram matrices in double precision give TT-SVD's error quickly, where it is well above 1e-8."""
    return true_error(x, peers.gram_svd(x, ranks))
