"""
Sparse counts
=============

We count how often each run of three words occurs in the reference text that comes with Python. The counts
form a tensor with billions of cells, nearly all zero. Time and memory follow the number of entries, and the
tensor is never made dense.
"""

import re
from pydoc_data.topics import topics

import matplotlib.pyplot as plt
import numpy as np

import sketchtt as st

words, text = np.unique(re.findall("[a-z]+", " ".join(topics.values()).lower()), return_inverse=True)

# %%
# A `sketchtt.SparseTensor` takes one row of indices for each axis. Entries in the same cell are added.

counts = st.SparseTensor([text[:-2], text[1:-1], text[2:]], np.ones(len(text) - 2), (len(words),) * 3)
print(f"{counts.nnz:,} entries among {len(words) ** 3:,} cells")

fits = {rank: st.decompose(counts, rank, rng=0) for rank in (5, 20)}
for rank, fit in fits.items():
    print(f"rank {rank}: error {fit.error:.2f}")

# %%
# The errors are large, as is usual for counts: most phrases occur once, and follow no pattern. The train
# keeps frequent phrases, and a higher rank keeps more of them. It is a model of the counts, and here it holds
# more numbers than the list of entries does.

top = np.argsort(counts.values)[::-1][:15]
cells = tuple(counts.coords[:, top])
phrases = [" ".join(phrase) for phrase in words[counts.coords[:, top].T]]

figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
axes.barh(phrases, counts.values[top], color="0.85", label="true count")
for (rank, fit), marker in zip(fits.items(), "xo", strict=True):
    axes.plot(fit.train[cells], phrases, marker, label=f"rank {rank}")
axes.invert_yaxis()
axes.set(xlabel="occurrences", title="the most frequent phrases")
axes.legend()
plt.show()
