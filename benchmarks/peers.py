"""Other ways to a tensor train, each at its best. Every function returns a list of cores."""

import numpy as np
from threadpoolctl import threadpool_limits


def floating(x):
    """Peers take no integers; they convert to float32 on their own clock."""
    return x if x.dtype.kind == "f" else x.astype(np.float32)


def tensorly_svd(x, ranks):
    from tensorly.decomposition import tensor_train

    return tensor_train(floating(x), list(ranks)).factors


def tensorly_randomized(x, ranks):
    from tensorly.decomposition import tensor_train

    return tensor_train(floating(x), list(ranks), svd="randomized_svd").factors


def teneva_svd(x, ranks):
    import teneva

    return teneva.svd(floating(x), e=1e-16, r=max(ranks))


def tt_sketch(x, ranks, left=None):
    """One pass with right ranks of twice the left ones; `left` above `ranks` oversamples, and then rounds."""
    from tt_sketch.sketch import stream_sketch
    from tt_sketch.tensor import DenseTensor, SparseTensor

    if isinstance(x, np.ndarray):
        tensor = DenseTensor(floating(x))
    else:
        tensor = SparseTensor(x.shape, np.array(x.coords), np.array(x.values))
    inner = tuple((left or ranks)[1:-1])
    train = stream_sketch(tensor, inner, tuple(2 * rank for rank in inner), seed=0).to_tt()
    return (train.round(max_rank=tuple(ranks[1:-1])) if left else train).cores


def gram_svd(x, ranks, partial=False):
    """TT-SVD in NumPy through the Gram matrix of each unfolding's short side, with no copy of the data.

    `partial` computes only the eigenvectors that are kept. Which way is faster depends on the shape.
    """
    x = floating(x)
    if x.flags.f_contiguous and not x.flags.c_contiguous:
        return [core.T for core in reversed(gram_svd(x.T, ranks[::-1], partial))]
    cores, rest = [], x
    for k, length in enumerate(x.shape[:-1]):
        matrix, rank = rest.reshape(ranks[k] * length, -1), ranks[k + 1]
        if rank == len(matrix):
            basis, rest = np.eye(rank, dtype=x.dtype), matrix
        elif len(matrix) <= matrix.shape[1]:
            basis = _leading_eigenvectors(matrix @ matrix.T, rank, partial)
            rest = basis.T @ matrix
        else:
            right = _leading_eigenvectors(matrix.T @ matrix, rank, partial)
            basis, triangle = np.linalg.qr(matrix @ right)
            rest = triangle @ right.T
        cores.append(basis.reshape(ranks[k], length, rank))
    return [*cores, rest.reshape(ranks[-2], -1, 1)]


def gram_svd_within(x, tol):
    """Gram TT-SVD in float64 to a relative error. Each bond drops an even share of what is left of it."""
    x = np.asarray(x, float)
    if x.flags.f_contiguous and not x.flags.c_contiguous:
        return [core.T for core in reversed(gram_svd_within(x.T, tol))]
    cores, rest, rank, budget = [], x, 1, None
    for k, length in enumerate(x.shape[:-1]):
        matrix = rest.reshape(rank * length, -1)
        is_wide = len(matrix) <= matrix.shape[1]
        energies, vectors = np.linalg.eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix)
        budget = tol**2 * energies.sum() if budget is None else budget
        tails = np.maximum(energies, 0).cumsum()
        dropped = min(tails.searchsorted(budget / (x.ndim - 1 - k), "right"), len(tails) - 1)
        budget -= tails[dropped - 1] if dropped else 0
        vectors, values = np.ascontiguousarray(vectors[:, dropped:]), np.sqrt(energies[dropped:])
        if is_wide:
            basis, rest = vectors, vectors.T @ matrix
        else:
            basis, rest = matrix @ (vectors / values), (vectors * values).T
        cores.append(basis.reshape(rank, length, -1))
        rank = len(values)
    return [*cores, rest.reshape(rank, -1, 1)]


def refilling(x, ranks, rounds):
    """Fill the gaps of a masked array with its mean, and then again and again from its own TT-SVD."""
    filled, gaps = x.filled(x.mean()), np.ma.getmaskarray(x)
    for _ in range(rounds):
        cores = gram_svd(filled, ranks)
        whole = cores[0]
        for core in cores[1:]:
            whole = whole.reshape(-1, len(core)) @ core.reshape(len(core), -1)
        np.copyto(filled, whole.reshape(x.shape), where=gaps)
    return cores


def teneva_completion(entries, rank, sweeps, callback):
    """ALS on known entries from teneva's start by ANOVA. `callback` gets the cores after each sweep."""
    import teneva

    indices, values = np.array(entries.coords.T), np.array(entries.values)
    start = teneva.anova(indices, values, rank, seed=0)
    # Its many small problems are solved fastest on one thread.
    with threadpool_limits(1):
        return teneva.als(indices, values, start, sweeps, cb=lambda cores, *_: callback(list(cores)))


def _leading_eigenvectors(gram, count, partial):
    if partial:
        from scipy.linalg import eigh

        kept = (len(gram) - count, len(gram) - 1)
        return eigh(gram.T, subset_by_index=kept, overwrite_a=True, check_finite=False)[1][:, ::-1]
    return np.linalg.eigh(gram)[1][:, : -count - 1 : -1]
