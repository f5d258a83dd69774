"""Every tuning constant of the planner and the solvers, with its reason.

Limits that follow from the precision of floating-point numbers stand beside their algorithms in `linalg`, and
the default sizes of a `Sketch`, which is made without a planner, in `sketching.sizes`. The sizes
of the codec's samples and the constants of its format stand in `coding`.
"""

from sketchtt.coding.settings import CodingTuning
from sketchtt.linalg.subspace import SubspaceTuning
from sketchtt.solvers.costs import Costs
from sketchtt.solvers.tuning import (
    CompletionTuning,
    HeavyCellTuning,
    OnePassTuning,
    RefillTuning,
    SparseStartTuning,
    SvdTuning,
    SweepTuning,
    ToleranceTuning,
    Tuning,
)

# Memory.

# Stored data this small is read once into memory, and a summary this small is allowed under any budget.
SMALL_BYTES = 32 << 20
# Every worker sends a summary over the network, so Dask's are kept small whatever the budget.
LARGEST_DASK_SUMMARY = 64 << 20

# Sparse or dense.

# A sparse sweep spends on one entry what a dense route spends on this many cells for each unit of rank,
CELLS_PER_ENTRY_AND_RANK = 24
# and on no more than this many. A method that needs dense data may take as many for each entry.
CELLS_PER_ENTRY = 128
# Up to this many cells, the dense route is over before sparse sweeps have begun.
ALWAYS_DENSE_CELLS = 1 << 16
# A dense copy of this many cells (128 MiB) is harmless. To save time, `auto` makes one of up to 512 MiB.
HARMLESS_CELLS = 1 << 24
MOST_DENSIFIED_CELLS = 1 << 26

# Gaps.

# Below this share of known cells, refilling needs so many rounds that sweeps on those cells alone are faster.
FEW_KNOWN = 0.3
# Those sweeps hold about this many bytes for each entry and mode, besides their products.
ENTRY_BYTES = 48
# Projecting a mode along which the gaps are constant takes two reads, so it must shrink this many times.
GAP_SHRINKAGE = 2
# It may lose this share of a squared tolerance. More would make the train larger than it need be,
PROJECTION_LOSS_LOADED = 0.5
# which is still better than reading a large file dozens of times.
PROJECTION_LOSS_STORED = 0.9

# An absolute tolerance is planned for as this relative one, if the norm is not known before the first read.
USUAL_TOL = 0.01
# Expanding a train adds a few times the rounding error of its cores. An RMSE below this many times that error
# gets cores in double precision.
DOUBLE_BELOW = 40

# Sizes of sketches, in rows for each unknown. `sketching.sizes` has the law behind them.

# A fresh sketch may be noisy, since the sweeps average it. That of sparse data costs the same at any size.
FRESH_ROWS = 6
FRESH_SPARSE_ROWS = 24
# The basis of two passes aims at less than 1% more squared error.
BASIS_ROWS = 192
# The sweeps soon forget their start, so its sketch needs only this share of the rows of one pass.
PILOT_SHARE = 0.25

# Small arrays.

# Up to this many cells and this short side, whole Gram matrices beat sketches and iteration.
SMALL_CELLS = 1 << 21
SMALL_SIDE = 200

# Two passes.

# For a tolerance the ranks are unknown. The first attempt plans for this one, and each later attempt for
# four times more. One pass has no second attempt, and plans for twice as much.
USUAL_RANK = 20
# In memory a sketch saves time only if it shrinks the long side this many times,
LEAST_SHRINKAGE = 3
# and only beyond this short side, up to which an exact Gram matrix costs no more.
GRAM_SIDE = 48
# For a tolerance, a sketch and the spare vectors that it needs cost about this much, in the unit of `Costs`.
SKETCH_COST = 600
# A basis that shrinks its modes less than this many times leaves a large remainder, so it takes in more.
BASIS_SHRINKAGE = 8

# The promise of 1% more error than TT-SVD is 2% of the squared error. Sweeps or a warning follow a little
# sooner, since the estimate of the excess is rough: twice the truth on scenes, but low on even spectra.
EXCESS_ALLOWED = 0.016

TUNING = Tuning(
    SubspaceTuning(
        # Iteration ends one step after the vectors miss less than this share of the squared error.
        miss_allowed=4e-3,
        # Only a flat spectrum needs more steps, and there any vectors are about as good.
        most_steps=30,
        # For a tolerance, the search for the rank begins here and doubles.
        first_guess=24,
        # Extra vectors widen the gap on which the speed of iteration depends.
        spare=6,
        # Up to this multiple of the vectors wanted, or on a side this short, a full eigensolver is fastest.
        full_solver_up_to=3,
        tiny_side=64,
        # Up to this multiple, iterating on a Gram matrix is faster than on the data.
        gram_up_to=10,
        # On a smaller matrix, single precision saves less than a failed try of it costs.
        single_from_cells=1 << 18,
    ),
    SvdTuning(
        # The least that a bond is offered, in equal shares. With less, the train is seldom smaller.
        least_weight=0.7,
        # A tolerance that four ever stricter attempts miss is beyond the precision or the memory.
        attempts=4,
        # A probe's estimate is trusted to this factor.
        probe_margin=1.15,
        # The share of the squared error that the noise of a sketch may cost, out of the 2% that is promised.
        noise_allowed=0.007,
        # Spare vectors let the second pass undo what that noise has mixed.
        spare=8,
        # A loss too small to be measured is known only from the sketch, which understates it. So a basis with
        # this share of all vectors then takes the rest too.
        nearly_whole=0.75,
        # Squared singular values this close are ties: rounding in single precision decides between them.
        tie=1e-4,
        # The least gap, relative to a kept energy, that the estimate of a sketch's noise reckons with.
        least_gap=0.4,
        # This share of the squared error is not worth a look at the slices.
        negligible=5e-4,
        # A slice is no white noise if its spectrum is this far from that of noise, in units of one over the
        # root of its size. Noise varies by about 2 of them.
        structure=8,
    ),
    ToleranceTuning(
        # A bond that is trimmed later first takes this part of its share. The best rank is seldom higher.
        generous=0.7,
        # No bond takes more than this many even shares, lest the later ones be left with too little.
        most_weight=1.6,
        # A rank that was planned from estimates is raised by this factor, for the trimming to undo.
        spare=1.04,
        # If the cuts lose this share of the budget more than a sketch foretold, they are made without it.
        surprise=0.04,
        # A second sweep must promise to save this share of the parameters.
        least_gain=0.01,
        # It starts from a remainder that was kept: one of so many cells, or of this share of the input's.
        kept_cells=1 << 18,
        kept_share=1 / 16,
    ),
    Costs(
        # Measured on two cores with AVX2, in the time of one flop of a product in single precision.
        read=40,
        write=40,
        call=2e7,
        # Double precision takes twice as long. QR needs twice the flops of a Gram matrix, at half the speed.
        double=2,
        qr=8,
        # Two sketches take the time of this much. With so many columns for each vector that is kept, they add
        # 1% to its loss.
        sketch=90,
        sketch_columns=100,
        # Beyond this cost for a cell, a few passes of subspace iteration are cheaper than the short side,
        iteration=640,
        # and beyond this side so is its eigensolver.
        longest_side=320,
        # A sample of an unfolding with this many rows takes a third of a millisecond,
        sampled_side=48,
        # which a better choice of the first cut repays from this many cells on.
        sampled_from=1 << 21,
        # Its ranks are rough, so the end with the longer side must look cheaper by this factor.
        clear_gain=1.2,
    ),
    SweepTuning(
        # Without gaps, runs from a good start end within twenty sweeps. This stops one that never would.
        max_sweeps=100,
        # A step below this share of the error changes the error in its fourth digit.
        converged=2e-4**0.5,
        # Sweeps that only have to catch up with TT-SVD end at a step that gains less than 0.5% of the error.
        refined=0.025,
        # The threshold of the published rule on cores.
        core_change=1e-6,
        # Averaging ends when the noise left is this share of the error, which then adds about 1% to it.
        averaged=0.025**0.5,
        # A sweep that leaves more of the error than this makes no headway against the noise.
        headway=0.93,
        # On a fixed sketch, a gain below this share is within the noise of the estimate.
        stalled=2e-3,
        # From an uninformed start the error may idle for this many sweeps before it falls.
        plateau=8,
        # Enough to keep a singular subproblem solvable, and too little to slow the sweeps.
        least_sigma=0.02,
        # Single precision is worth its conversions on an update of this many flops,
        single_from_flops=1 << 29,
        # and harmless above this error, where the noise of the sketch is far larger than its rounding.
        single_from_error=1e-3,
    ),
    SparseStartTuning(
        # Sweeps follow, so one step of subspace iteration is enough.
        steps=1,
        # The wider train is taken only up to this size. Beyond it, its memory would dwarf the result's.
        most_numbers=1 << 20,
        # If rounding the wider train loses less than this, there is no choice of components to make.
        no_choice=0.05,
        # A few short, loose runs tell the good choices from the bad.
        random_starts=5,
        sweeps_each=10,
        stop_tol=0.03,
    ),
    OnePassTuning(
        # Ranks are raised for the fit while every sketch keeps this many rows for each unknown. With fewer,
        # the noise of the extra unknowns outweighs the smaller residual.
        rows_when_widened=9,
        # To meet a tolerance they are raised further, until the noise adds half to the squared error,
        rows_at_most_rank=3,
        # or until solving for the unknowns of a slice would take seconds.
        most_unknowns=4096,
        # If even those ranks must miss it by this factor, a fit that takes a fraction of a second will do.
        hopeless=3,
        quick_unknowns=1024,
        # Fits below this rank cost almost nothing, so the search for a tolerance begins here.
        first_rank=8,
        # With three groups the start already solves each least-squares problem once, and a sweep gains
        # about 0.2%. Unless the user steers the sweeps, it is skipped above this many flops.
        most_sweep_flops=2e9,
        # Where a fit holds little of the tensor, rounding drops most of its noise, and a full filter takes
        # the signal too. So the filter acts on the share of the noise that the fit holds, but at least this.
        least_filter=0.3,
        # The estimate must be this far below a tolerance, since it may be a few percent low.
        estimate_margin=1.06,
    ),
    HeavyCellTuning(
        # A peak has this many times the mean energy of its row's background. Noise reaches that once in 10¹².
        prominence=50,
        # Few cells share a bucket, so this many steps of least squares settle their values.
        steps=20,
        # The first rounds find nearly all the energy. They end sooner if one takes less than `least_share`.
        rounds=12,
        # Cells with less than this share of a plain fit's squared error are not worth a second fit,
        least_share=0.05,
        # and neither are any if its error is within this factor of a lower bound,
        near_best=1.08,
        # or within this many units of rounding.
        exact_below=1000,
    ),
    RefillTuning(
        # A tight tolerance would keep whatever stands in the gaps. So each round on the way to it removes
        # only this much of the squared error, times the share of known cells.
        step=0.65,
        # Larger steps give larger trains, but each round reads stored data several times.
        stored_step=0.8,
        # Where fewer cells are known they lie together, as a sea does, and show as much as this share would.
        least_share=0.3,
        # Between those rounds, sweeps go on while two of them lower the error to this share.
        headway=0.9,
        # The gaps move on by this share of their last step. With much more, they overshoot.
        momentum=0.6,
        # Rounds at the tolerance end when they save less than this share of the parameters,
        least_saving=0.02,
        # or after this many.
        most_rounds=12,
        # The projection of a mode along which the gaps are constant aims to lose this share of a tolerance.
        basis_share=0.1,
        # Its sweeps cost so little that they go on through plateaus, beyond which a few percent may lie.
        projected_stop_tol=0.009,
    ),
    CompletionTuning(
        # The other cores will change anyway, so a slice's gradient need only shrink by this factor,
        reduction=0.2,
        # and a slice that needs more steps than this has too few entries for them to mean much.
        most_steps=10,
        # While the ranks grow, each of them gets a short, loose run.
        sweeps_each=5,
        stop_tol=0.03,
        # For a tolerance they grow by this factor, and otherwise they double.
        growth=1.3,
        # Growth finds components in the order of their weight, and can stall among equal ones. If it leaves
        # this share of the variance, a spectral start is tried too,
        unexplained=0.05,
        # whose vectors come from so many products with a block of so many spare columns.
        spare=4,
        krylov_steps=5,
    ),
)

# Small files.

# Data of up to this many cells is one tile, since every tile must store bases of its own.
WHOLE_CELLS = 1 << 24
# Larger data has tiles of this many, so that a slice decodes little and every thread has a tile.
TILE_CELLS = 1 << 23
# A small budget lowers that, down to where a tile's fixed costs begin to show.
SMALLEST_TILE_CELLS = 1 << 16
# Encoding a tile holds about this many bytes for each of its cells, beside the tile itself.
WORKING_BYTES = 32

CODING = CodingTuning(
    # Up to this length, all the singular vectors of an unfolding cost less than coding it does.
    longest_exact_basis=512,
    # A longer mode gets this many at most, by iteration.
    rank_of_long_bases=64,
    # So many sampled fibres for each vector of a basis show whether it is worth finding.
    fibres_per_vector=16,
    # In theory an entry of a basis should lose as much as one of the middle core, which this gives.
    basis_precision=0.4,
    # Estimates favour bases, which also fit their sample, so a basis must save its bits so many times.
    basis_doubt=1.4,
    # The mean squared error that the trellis leaves.
    noise_per_squared_step=0.06,
    # With less, the train grows faster than the corrections shrink. From 0.45 to 1 the sum changes by 2%.
    noise_per_squared_bound=0.6,
    # Single precision serves while the data's spread is at most so many errors.
    single_up_to=3000,
    subspace=TUNING.subspace,
)
