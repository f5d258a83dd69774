import numpy as np
import pytest
from sketchtt._kernels.hashing import PRIME, hash_indices


def polynomial(coefficients, x):
    return sum(c * x**power for power, c in enumerate(reversed(coefficients))) % (2**31 - 1)


@pytest.mark.parametrize(
    ("size", "run", "stride"), [(1, 1, 1), (97, 1, 1), (97, 16, 1), (64, 5, 12), (7, 256, 7), (2**28, 256, 1)]
)
@pytest.mark.parametrize(
    "numbers", [[0] * 7, [PRIME - 1] * 7, [0, 1, 1, 0, 0, 1, 1], [48271**k % PRIME for k in range(2, 9)]]
)
def test_hashes_match_exact_integer_arithmetic(size, run, stride, numbers):
    scattered = np.random.default_rng(0).integers(PRIME, size=50).tolist()
    indices = [*range(300), *range(20, -1, -1), PRIME - 2, PRIME - 1, *scattered]
    buckets, signs = np.empty(len(indices), np.int32), np.empty(len(indices))
    first, second = numbers[:3], numbers[3:]
    hash_indices(np.array(indices), np.array(first), np.array(second), size, run, stride, buckets, signs)
    assert buckets.tolist() == [(polynomial(first, i // run) + stride * (i % run)) % size for i in indices]
    assert signs.tolist() == [(-1) ** polynomial(second, i) for i in indices]
