"""
The paper's algorithm beside exact ALS
======================================

Alternating least squares (ALS) improves one core at a time, and one round through the cores is a sweep.
Algorithm 1 of Chen, Jiang, Yu and Qi shrinks each of those problems with a TensorSketch. Here both fit a
random train of rank 5 with a million cells, to which a little noise was added.
"""

import matplotlib.pyplot as plt
import numpy as np

import sketchtt as st

rng = np.random.default_rng(0)
ranks = (1, 5, 5, 5, 5, 5, 1)
truth = st.TensorTrain([rng.standard_normal((ranks[k], 10, ranks[k + 1])) for k in range(6)])
data = truth.to_array() + 0.1 * rng.standard_normal(truth.shape)

# %%
# These arguments select the paper's choices in place of our defaults. ``sigma`` ties each core to its last
# value, which averages out the noise of the sketches. An exact problem here has 100,000 rows, and a sketched
# one has ``sketch_size``.

paper = {"method": "tt-ts", "resketch": True, "sigma": 0.5, "hashes": "independent", "max_sweeps": 40}
runs = {
    "Algorithm 1, 150 rows": {**paper, "sketch_size": 150},
    "Algorithm 1, 600 rows": {**paper, "sketch_size": 600},
    "our tt-ts, which keeps its sketch": {"method": "tt-ts", "max_sweeps": 10},
    "exact ALS": {"method": "tt-als", "max_sweeps": 10},
}
fits = {name: st.decompose(data, 5, init="zeros", stop="never", rng=0, **run) for name, run in runs.items()}
for name, fit in fits.items():
    print(f"{name}: error {st.relative_error(data, fit):.5f} after {fit.sweeps} sweeps")

# %%
# A few hundred rows come close to the exact error. But exact ALS needs fewer sweeps, and each new sketch must
# read the whole tensor, so on data in memory the paper's sweeps take longer. Keeping a sketch saves most of
# those sweeps and reads, and the default method needs no sweeps here.

default = st.decompose(data, 5, rng=0)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for name, fit in fits.items():
    errors = [sweep.error for sweep in fit.history]
    left.semilogy(range(1, fit.sweeps + 1), errors, ".-")
    right.loglog([sweep.seconds for sweep in fit.history], errors, ".-", label=name)
right.plot(default.seconds, default.error, "k*", markersize=12, label="the default method")
left.set(xlabel="sweeps", ylabel="relative error")
right.set(xlabel="seconds")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()
