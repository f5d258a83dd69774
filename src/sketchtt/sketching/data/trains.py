"""The fibre sketches of a train, from its cores."""

from collections.abc import Sequence

import numpy as np

from sketchtt.linalg.products import matmul
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashing import Hashing
from sketchtt.train.cores import Cores, by_slice


def sketch_train(
    merged: Cores, indices: Sequence[np.ndarray], hashings: Sequence[Hashing], workers: int
) -> list[np.ndarray]:
    """Return the sketch for each hashing, of a train with a core for each group.

    The slices of each core stand at that group's `indices`. A sketch has a row for each of those.
    """

    def chains_for(hashing: Hashing) -> Chains:
        tables = [hash_.at(own) for hash_, own in zip(hashing.hashes, indices, strict=True)]
        return Chains(tables, hashing.size, merged[0].dtype, workers)

    def sketch(chains: Chains, keep: int | None) -> np.ndarray:
        if keep is None:
            return chains.whole(merged)[None]
        slices = by_slice(merged[keep])
        out = np.zeros((len(slices), chains.size), chains.dtype)
        for rows, block in chains.design_rows(*chains.sides(merged, keep)):
            out += matmul(slices[:, rows], block, workers)
        return out

    distinct = {hashing.hashes: hashing for hashing in hashings}
    shared = {hashes: chains_for(hashing) for hashes, hashing in distinct.items()}
    return [sketch(shared[hashing.hashes], hashing.keep) for hashing in hashings]
