"""Every tuning constant of the planner, the solvers and the encoder, with its reason.

Limits that follow from the precision of floating-point numbers stand beside their algorithms in `linalg`, the
default sizes of a `Sketch` in `sketching.sizes`, and the constants of the file format in `stt`.
"""

from typing import NamedTuple


class Memory:
    """What may be held at once."""

    # Stored data this small is read once into memory, and a summary this small is allowed under any budget.
    small_bytes = 32 << 20
    # Every worker sends a summary over the network, so Dask's are kept small whatever the budget.
    largest_dask_summary = 64 << 20


class Density:
    """Whether sparse data is made dense."""

    # A sparse sweep spends on one entry what a dense route spends on this many cells for each unit of rank,
    cells_per_entry_and_rank = 24
    # and on no more than this many. A method that needs dense data may take as many for each entry.
    cells_per_entry = 128
    # Up to this many cells, the dense route is over before sparse sweeps have begun.
    always_dense_cells = 1 << 16
    # A dense copy of this many cells (128 MiB) is harmless. To save time, `auto` makes one of up to 512 MiB.
    harmless_cells = 1 << 24
    most_densified_cells = 1 << 26


class Gaps:
    """Which solver takes data with gaps."""

    # Below this share of known cells, refilling needs so many rounds that sweeps on those cells alone are
    # faster.
    few_known = 0.3
    # Up to this many known cells they cost little at any share, and allow several folds.
    always_listed = 20_000
    # From this share on, a plain fit hardly overfits, and nothing is held out.
    nearly_all = 0.85
    # The same goes for scattered fibres, if they leave so many known numbers for each degree of freedom.
    ample = 2
    # A tolerance does not tell, so they are then land unless they are the few channels of missing pixels.
    most_channels = 4
    # Those sweeps hold about this many bytes for each entry and mode, besides their products.
    entry_bytes = 48
    # Projecting a mode along which the gaps are constant takes two reads, so it must shrink this many times.
    gap_shrinkage = 2
    # It may lose this share of a squared tolerance. More would make the train larger than it need be,
    projection_loss_loaded = 0.5
    # which is still better than reading a large file dozens of times.
    projection_loss_stored = 0.9


class Absolute:
    """Errors in the data's units."""

    # An absolute tolerance is planned for as this relative one, if the norm is not known before the first
    # read.
    usual_tol = 0.01
    # Expanding a train adds a few times the rounding error of its cores. An RMSE below this many times that
    # error gets cores in double precision.
    double_below = 40


class Rows:
    """The sizes of sketches, in rows for each unknown. `sketching.sizes` has the law behind them."""

    # A fresh sketch may be noisy, since the sweeps average it. That of sparse data costs the same at any
    # size.
    fresh_rows = 6
    fresh_sparse_rows = 24
    # The basis of two passes aims at less than 1% more squared error.
    basis_rows = 192
    # The sweeps soon forget their start, so its sketch needs only this share of the rows of one pass.
    pilot_share = 0.25


class Small:
    """Small arrays."""

    # Up to this many cells and this short side, whole Gram matrices beat sketches and iteration.
    small_cells = 1 << 21
    small_side = 200


class TwoPasses:
    """Whether two passes are made, and with what bases."""

    # For a tolerance the ranks are unknown. The first attempt plans for this one, and each later attempt for
    # four times more. One pass has no second attempt, and plans for twice as much.
    usual_rank = 20
    # In memory a sketch saves time only if it shrinks the long side this many times,
    least_shrinkage = 3
    # and only beyond this short side, up to which an exact Gram matrix costs no more.
    gram_side = 48
    # For a tolerance, a sketch and the spare vectors that it needs cost about this much, in the unit of
    # `Costs`.
    sketch_cost = 600
    # A basis that shrinks its modes less than this many times leaves a large remainder, so it takes in more.
    basis_shrinkage = 8

    # The promise of 1% more error than TT-SVD is 2% of the squared error. Sweeps or a warning follow a little
    # sooner, since the estimate of the excess is rough: twice the truth on scenes, but low on even spectra.
    excess_allowed = 0.016


class Subspace:
    """The leading vectors of an unfolding."""

    # Iteration ends one step after the vectors miss less than this share of the squared error.
    miss_allowed = 4e-3
    # Only a flat spectrum needs more steps, and there any vectors are about as good.
    most_steps = 30
    # For a tolerance, the search for the rank begins here and grows by this factor.
    first_guess = 24
    growth = 3
    # Extra vectors widen the gap on which the speed of iteration depends.
    spare = 6
    # Up to this multiple of the vectors wanted, or on a side this short, a full eigensolver is fastest.
    full_solver_up_to = 3
    tiny_side = 64
    # Up to this multiple, iterating on a Gram matrix is faster than on the data.
    gram_up_to = 10
    # On a smaller matrix, single precision saves less than a failed try of it costs.
    single_from_cells = 1 << 18


class Svd:
    """TT-SVD, in one read for each bond or in two passes."""

    # The least that a bond is offered, in equal shares. With less, the train is seldom smaller.
    least_weight = 0.7
    # A tolerance that four ever stricter attempts miss is beyond the precision or the memory.
    attempts = 4
    # A probe's estimate is trusted to this factor.
    probe_margin = 1.15
    # The share of the squared error that the noise of a sketch may cost, out of the 2% that is promised.
    noise_allowed = 0.007
    # Spare vectors let the second pass undo what that noise has mixed.
    spare = 8
    # A loss too small to be measured is known only from the sketch, which understates it. So a basis with
    # this share of all vectors then takes the rest too.
    nearly_whole = 0.75
    # Squared singular values this close are ties: rounding in single precision decides between them.
    tie = 1e-4
    # The least gap, relative to a kept energy, that the estimate of a sketch's noise reckons with.
    least_gap = 0.4
    # This share of the squared error is not worth a look at the slices.
    negligible = 5e-4
    # A slice is no white noise if its spectrum is this far from that of noise, in units of one over the
    # root of its size. Noise varies by about 2 of them.
    structure = 8


class Tolerance:
    """The sharing of a tolerance among the bonds."""

    # A bond that is trimmed later first takes this part of its share. The best rank is seldom higher.
    generous = 0.7
    # A rank that was planned from estimates is raised by this factor, for the trimming to undo.
    spare = 1.04
    # If the cuts lose this share of the budget more than a sketch foretold, they are made without it.
    surprise = 0.04


class Search(NamedTuple):
    """How hard the encoder looks for a tile's train."""

    # A transform or a bond is judged on a sample of so many cells, or fibres, lest a few long ones decide.
    judged_cells: int
    judged_fibres: int
    # A basis is found from so many fibres for each of its vectors, and from at least so many.
    fibres_per_vector: int
    fewest_fibres: int
    # Up to this length, all the vectors of a basis are found at once, however small the tile is.
    unscreened_rows: int
    # Otherwise the first vectors must save this share of the bits for more to be sought.
    least_promise: float
    # A bond that saves this share of the bits is cut without a look at longer runs of axes, and one that
    # saves twice that without a look at longer modes.
    decisive_saving: float
    # The share of the bits that a product must save for each term that it adds to every cell.
    price_of_term: float
    # The bonds are cut again if the noise has moved by more than this factor since the first one was.
    recut_beyond: float


class Bonds:
    """The encoder's choice of bonds."""

    # The thorough search takes nearly twice as long, for about 1% of the bytes.
    quick = Search(1 << 15, 128, 12, 512, 128, 0.03, 0.25, 5e-5, 1.25)
    thorough = Search(1 << 17, 384, 96, 8192, 512, 0, 1, 0, 1.1)
    # Modes begin with the wavelet, but with cosines up to this length, where it would inflate the noise.
    short_mode = 24
    # Up to this length a basis may have all its vectors. A longer one gets this many at most.
    longest_whole_basis = 512
    rank_of_long_bases = 64
    # A tile repays the time to find them all if it has so many cells for each entry of the basis.
    cells_per_entry = 64
    # Otherwise so many come first. More follow if they gain, or if the last has this share of the energy
    # of the middle one, since a gain shows only at the end of a flat spectrum.
    first_vectors = 16
    flat = 0.4
    # After a cut the other axes are judged again, so it is charged as a product of so many more terms.
    terms_of_cut = 40
    # A bond within the best one goes first if it saves this share as much, since that basis then shrinks.
    inner_share = 0.2
    # In theory an entry of a basis should lose as much as one of the middle core, which about this gives.
    basis_precision = 0.3
    # Estimates favour bases, which also fit their sample, so a basis must save its bits so many times.
    basis_doubt = 1.4


class Costs:
    """What the machine charges."""

    # Measured on two cores with AVX2, in the time of one flop of a product in single precision.
    read = 40
    write = 40
    call = 2e7
    # Double precision takes twice as long. QR needs twice the flops of a Gram matrix, at half the speed.
    double = 2
    qr = 8
    # Two sketches take the time of this much. With so many columns for each vector that is kept, they add
    # 1% to its loss.
    sketch = 90
    sketch_columns = 100
    # Beyond this cost for a cell, a few passes of subspace iteration are cheaper than the short side,
    iteration = 640
    # and beyond this side so is its eigensolver.
    longest_side = 320
    # A sample of an unfolding with this many rows takes a third of a millisecond,
    sampled_side = 48
    # which a better choice of the first cut repays from this many cells on.
    sampled_from = 1 << 21
    # Its ranks are rough, so the end with the longer side must look cheaper by this factor.
    clear_gain = 1.2


class Sweeps:
    """When sweeps stop, and their precision."""

    # Without gaps, runs from a good start end within twenty sweeps. This stops one that never would.
    max_sweeps = 100
    # A step below this share of the error changes the error in its fourth digit.
    converged = 2e-4**0.5
    # Sweeps that only have to catch up with TT-SVD end at a step that gains less than 0.5% of the error.
    refined = 0.025
    # The threshold of the published rule on cores.
    core_change = 1e-6
    # Averaging ends when the noise left is this share of the error, which then adds about 1% to it.
    averaged = 0.025**0.5
    # A sweep that leaves more of the error than this makes no headway against the noise.
    headway = 0.93
    # On a fixed sketch, a gain below this share is within the noise of the estimate.
    stalled = 2e-3
    # From an uninformed start the error may idle for this many sweeps before it falls.
    plateau = 8
    # Enough to keep a singular subproblem solvable, and too little to slow the sweeps.
    least_sigma = 0.02
    # Single precision is worth its conversions on an update of this many flops,
    single_from_flops = 1 << 29
    # and harmless above this error, where the noise of the sketch is far larger than its rounding.
    single_from_error = 1e-3


class SparseStart:
    """The start of sweeps on sparse data."""

    # Sweeps follow, so one step of subspace iteration is enough.
    steps = 1
    # The wider train is taken only up to this size. Beyond it, its memory would dwarf the result's.
    most_numbers = 1 << 20
    # If rounding the wider train loses less than this, there is no choice of components to make.
    no_choice = 0.05
    # A few short, loose runs tell the good choices from the bad.
    random_starts = 5
    sweeps_each = 10
    stop_tol = 0.03


class OnePass:
    """The fit of one fixed sketch."""

    # Ranks are raised for the fit while every sketch keeps this many rows for each unknown. With fewer,
    # the noise of the extra unknowns outweighs the smaller residual.
    rows_when_widened = 9
    # To meet a tolerance they are raised further, until the noise adds half to the squared error,
    rows_at_most_rank = 3
    # or until solving for the unknowns of a slice would take seconds.
    most_unknowns = 4096
    # If even those ranks must miss it by this factor, a fit that takes a fraction of a second will do.
    hopeless = 3
    quick_unknowns = 1024
    # Fits below this rank cost almost nothing, so the search for a tolerance begins here.
    first_rank = 8
    # With three groups the start already solves each least-squares problem once, and a sweep gains
    # about 0.2%. Unless the user steers the sweeps, it is skipped above this many flops.
    most_sweep_flops = 2e9
    # The estimate must be this far below a tolerance, since it may be a few percent low.
    estimate_margin = 1.06


class HeavyCells:
    """The cells that stand out in a fixed sketch."""

    # A peak has this many times the mean energy of its row's background. Noise reaches that once in 10¹².
    prominence = 50
    # Few cells share a bucket, so this many steps of least squares settle their values.
    steps = 20
    # The first rounds find nearly all the energy. They end sooner if one takes less than `least_share`.
    rounds = 12
    # Cells with less than this share of a plain fit's squared error are not worth a second fit,
    least_share = 0.05
    # and neither are any if its error is within this factor of a lower bound,
    near_best = 1.08
    # or within this many units of rounding.
    exact_below = 1000


class Refill:
    """Refilling gaps."""

    # A tight tolerance would keep whatever stands in the gaps. So each round on the way to it removes
    # only this much of the squared error, times the share of known cells.
    step = 0.65
    # Larger steps give larger trains, but each round reads stored data several times.
    stored_step = 0.8
    # Where fewer cells are known they lie together, as a sea does, and show as much as this share would.
    least_share = 0.3
    # Between those rounds, sweeps go on while two of them lower the error to this share.
    headway = 0.9
    # Rounds at the tolerance end when they save less than this share of the parameters,
    least_saving = 0.02
    # or after this many.
    most_rounds = 12
    # The projection of a mode along which the gaps are constant aims to lose this share of a tolerance.
    basis_share = 0.1


class Holdout:
    """The known cells that are hidden to judge a fit."""

    # A fit to the rest is hardly worse than one to all,
    share = 0.1
    # and so many cells, in so many boxes, give its error to a few percent.
    enough_cells = 30_000
    enough_boxes = 150
    # With fewer than these, several folds are fitted side by side, which costs little at that size.
    fewest_cells = 2000
    most_folds = 5
    # Known cells lie together as far as this correlation reaches, which so many of them show.
    least_correlation = 0.3
    probes = 2000
    # A box is this many times that reach. Smaller ones flatter the fit, and larger ones lower its ranks.
    box_per_reach = 3
    # The gaps are trusted to vary up to so many times as much as the known cells do, less their few largest.
    most_variance = 2
    trimmed_cells = 2
    # A fit whose error is below this share of the spread has earned trust, however large it grows there.
    trusted_below = 1e-3


class Shrinkage:
    """The shape of the ridge."""

    # Slices, and weak directions at a bond, count as varying by at least these shares of the noise. Without
    # such floors, whatever is small would be held at zero for ever.
    floor = 0.3
    bond_floor = 0.2
    # Fewer slices cannot show whether neighbours are alike.
    shortest_smooth = 8


class Completion:
    """Runs of sweeps under a ridge, and their starts."""

    # The other cores will change anyway, so a slice's gradient need only shrink by this factor,
    reduction = 0.3
    # and a slice that needs more steps than this has too few entries for them to mean much.
    most_steps = 10
    # The share of the error that a sweep must gain: in a trial, for the winner, and on all known cells.
    brief = 0.01
    thorough = 0.003
    final = 0.01
    # Refilling moves in small and uneven steps, so its gain is judged over so many sweeps.
    refill_patience = 4
    # So is that of any sweep whose step is above this share of the error.
    turning = 0.3
    plateau = 4
    # The shares of the ridge in the first sweeps with more ranks, and from a new start.
    eased = 0.2, 0.4
    eased_afresh = 0.1, 0.1, 0.2, 0.4
    # Such a share is kept if the full ridge raises the error so many times.
    undone = 1.1
    # On the way to a tolerance, each sweep lowers the ridge by a factor in this range.
    loosening = 0.3, 0.7
    # From this many modes on, a sum and a product of one function of each index are tried as starts.
    long_train = 5
    largest_logarithm = 200
    # Below this share of known cells, too few entries share a fibre for a spectral start,
    spectral_from = 1e-12
    # whose vectors come from so many products with a block of so many spare columns.
    spare = 4
    krylov_steps = 5


class Selection:
    """The choice among completions. Gains are shares of the error on held cells."""

    # The best ridge is mostly within one step of this, and the error is flat around it.
    first_ridge = 1.5
    ridge_step = 2.0
    # It is not searched with so few degrees of freedom for each cell, if the fitted cells have this share of
    # the held cells' error.
    ample_below = 0.005
    no_overfit = 0.9
    # A smaller gain may be chance. Twice the ranks take up to four times as long, so they must gain more.
    gain = 0.01
    growth_gain = 0.03
    # Other starts are tried if a rung gains less than this, and leaves this share of the variance.
    headway = 0.3
    unexplained = 0.05
    # From this rank on, a rung is pruned at once, and is the last if no more than this share of it is used.
    dear_rank = 32
    used_share = 0.7
    # A fold is stuck if it has so many times another's error. Restarting others would leak held cells.
    lagging = 3
    # With so many degrees of freedom for each cell, a train can match any values.
    most_freedom = 16
    # Components of equal weight may show nothing for so many rungs.
    blind_rungs = 6
    # A rung that leaves only this share has passed the data's ranks. The surplus would slow the sweeps.
    leap = 0.2
    # Ranks are lowered by rounding within these multiples of the error, unless that raises it so many times.
    pruning = 8, 2, 0.5, 0.2
    hopeless = 1.1
    # Each halving of the train is worth this share of the error.
    loss_for_half = 0.005
    # Unless it gains this much over the mean, a fit must do so by so many standard errors.
    clear_gain = 0.25
    standard_errors = 3
    # A plain fit is exact if it leaves this share of the spread, with so many cells for a degree of freedom.
    exact_below = 1e-6
    surplus = 1.1


class Tiles:
    """The tiles of a small file."""

    # Data of up to this many cells is one tile, since every tile must store bases of its own.
    whole_cells = 1 << 24
    # Larger data has tiles of this many, so that a slice decodes little and every thread has a tile.
    tile_cells = 1 << 23
    # A small budget lowers that, down to where a tile's fixed costs begin to show.
    smallest_tile_cells = 1 << 16
    # A map or a series decodes less from parts of this many. They are stored in place of the tiles if those
    # of the first tile take at most so many times its bytes, which they do not if its rank is low.
    part_cells = 450_000
    dearest_parts = 1.09
    # Up to this cost, the next larger parts are tried too.
    nearly_cheap = 1.4
    # A train of fewer bits a cell than this is mostly bases, which parts would repeat.
    least_train_bits = 0.02
    # Each train takes about 10 ms of Python, which threads cannot share, so large data has larger ones.
    most_train_parts = 160
    # A part may be this much longer along the first axis. That is usually time, and what does not change
    # with it must be stored again after each cut.
    first_side = 1.5
    # Smaller tiles are mostly Python's work, which threads can only slow down.
    threaded_cells = 1 << 15
    # A task on a cluster has about so many cells, or fewer so that each thread gets a few tasks.
    task_cells = 1 << 23
    # Encoding a tile holds about this many bytes for each of its cells, beside the tile itself.
    working_bytes = 32
    # Threads seldom wait if each may get so many tiles ahead of the slowest.
    tiles_a_thread = 3
    # However much of an RMSE earlier tiles have overdrawn, the next keep this share of it.
    least_allowance = 0.5
    # A max_error of more numbers than this is rounded down to three bits, since the file must hold it.
    exact_limits = 4096
    # A cell that is an object, such as a string, counts as so many bytes.
    object_bytes = 256
    # An open file keeps so many bytes of decoded tiles.
    cached_bytes = 256 << 20


class Secants:
    """Any search for the value that just meets a limit."""

    # Values closer than this factor differ only by the noise of rounding, so the limit lies at a jump.
    narrowest = 1.002
    # Two values show a slope only if their logarithms are this far apart, and then one within these.
    shortest_run = 0.01
    slopes = 0.02, 3
    # A result counts as within this factor of its limit, since 0 and infinity have no logarithm.
    farthest = 1000


class Ratio:
    """The search for the error at which a file has a ratio."""

    # The finest error is so many bits below the data's spread.
    most_bits = 50
    # What a coefficient that is kept costs beyond the bits of a Gaussian.
    overhead_bits = 0.3
    # Every try encodes all the data. The search ends this near to the bytes allowed, or after so many tries.
    slack = 0.02
    tries = 3
    # Beside the labels, about so many bytes of a file do not change with its error.
    fixed_bytes = 200
    # A try aims lower by this share of the last miss.
    caution = 0.08
    # A try that fits, but with a miss beyond this, is too poor to fall back on.
    wasteful = 0.25
    # A sample misses the largest scales. A file has twice the bytes foreseen at about the first of these
    # ratios, or at the second if it may have no train.
    doubled_at = 300, 40


class Steps:
    """The search for the step at which a train spends an RMSE."""

    # The train keeps this share of the squared error, whatever the bounds or rounding to integers take.
    least_share = 0.05
    least_share_of_integers = 0.5
    # It ends this near to the RMSE, or less near if the middle core is so large that a try is slow.
    slack = 0.002
    wide_slack = 0.006
    large_core = 1 << 17
    # The error flattens out at both ends, so the search never leaps.
    stride = 2
    tries = 10
    # Where the error allowed is near the data's noise, the step found is far from the one that the ranks were
    # chosen for. These factors end the search, and make the train again.
    give_up_beyond = 4
    refit_beyond = 1.5
    most_fits = 4


class Coding:
    """The train of a tile."""

    # The mean squared error that the trellis leaves.
    noise_per_squared_step = 0.06
    # With less, the train grows faster than the corrections shrink. From 0.45 to 1 the sum changes by 2%.
    noise_per_squared_bound = 0.6
    # Single precision serves while the data's spread is at most so many errors.
    single_up_to = 3000
    # The least and the greatest noise, in squared errors allowed, and how many are tried between them.
    noises = 1 / 16, 2**24, 225
    # The bits that the trellis and the model lose on a coefficient that is kept.
    overhead_bits = 0.1
    # A slice of the middle core with nothing above this share of the step is not worth its levels.
    negligible = 0.65
    # Taking out a mean raises the ranks by one, which only a mean above this share of the spread repays.
    least_mean = 0.25
    # Binary digits of the step, and of the offset below the error. More would take bytes and gain nothing.
    step_digits = 14
    offset_digits = 6
    # Below this RMSE, integers take fewer bits exactly than approximately.
    exact_integers_below = 0.25
    # A constant takes at most so many bytes beside its marks, which leaves other kinds nothing to gain.
    constant_bytes = 35
    # zlib is slow, and is tried only if the other kinds have made the cells less than this much smaller.
    deflated_gain = 8
    # It is tried first on a 64th of the cells, or on so many, which show a pattern that repeats.
    deflated_cells = 1 << 13
    # Gaps are relaxed toward their neighbours so often on each grid. Without that, files grow by a fifth.
    smoothing_rounds = 3
    # The kernel of a product along an axis is fast on rows of at least about this length.
    short_row = 24


class Lossless:
    """Tiles that lose nothing."""

    # Up to so many cells only zlib is tried, since a prediction's fixed time and bytes would outweigh it.
    few_cells = 256
    fewest_differenced = 8
    # zlib's level. The highest is several times slower, and pays only on what shrinks about so many times.
    level = 6
    repeats_from = 32
    repeats_to = 512
    # Planes of so many bytes are deflated one by one. A run of each shows whether it has repeats or is nearly
    # empty. If not, seeking repeats would take most of the time and lose bytes.
    long_plane = 1 << 12
    run_bytes = 3 << 14
    repeats_below = 0.98
    sparse_below = 0.04
    # Codings and differences are chosen on a box of so many cells, and each difference must gain this share.
    box_cells = 1 << 13
    difference_gain = 0.02
    # One of so many runs is deflated first. The rest follows unless that is so much worse than the best.
    runs = 64
    shortest_run = 1 << 12
    longest_run = 1 << 15
    run_margin = 1.1
    # The longest runs, which fill zlib's window, and more layouts are tried if such a share of one recurs.
    repeated_share = 0.1
    # A palette is tried if such a share of a sample's values recur, at most such a share have no free value
    # beside them, and all the values are at most such a share of the cells.
    recurring_share = 0.01
    near_share = 0.25
    distinct_share = 0.75
    # A lossy tile of more bits a cell than this meets the exact ones, if the same holds in a sample of so
    # many cells, for steps of so many times twice the error.
    coarse_bits = 1
    coarse_cells = 1 << 12
    coarse_from = 0.75


class Patches:
    """Tiles that are decoded, measured and repaired."""

    # So many values of gaps get a mark each, which takes no nested tile.
    most_marks = 3
    # With more than this share of repairs, an exact tile may be smaller.
    many = 1 / 64
    # An RMSE is aimed at with this share, up to so many times.
    aim = 0.997
    tries = 4
    # Below this RMSE, packed integers take fewer bits exactly.
    least_rmse = 0.4
    # A bound that varies gets an origin for each of its entries if each has so many cells.
    cells_for_each_origin = 256
    # Single precision serves for inner cells of up to so many errors.
    single_up_to = 1 << 15


class Forecast:
    """The choice between predicted cells and a train, from a sample of the tile."""

    # The sample is this share of the tile, within these numbers of cells.
    share = 1 / 24
    fewest_cells = 1 << 11
    most_cells = 3 << 16
    # It is split in two if each box gets so many.
    box_cells = 1 << 14
    # A box has cosines along axes up to this length, and the wavelet along longer ones.
    longest_cosines = 128
    # Its coefficients are rounded to this many bounds, and toward 0 by so much of that.
    step = 2.4
    dead_zone = 0.15
    # What a number that is not zero costs beside its digits, and a change in the mask of zeros.
    number_bits = 2.5
    change_bits = 3
    # Corrections are sparse, which makes each of them so much dearer than that.
    correction_weight = 2.5
    # The bases of a whole tile serve more cells than those of a box, so only this share of their bits counts.
    basis_share = 0.6
    # A whole tile shows more of a low rank than a box does, so the gain of the bases counts to this power.
    rank_power = 2
    # A box is small for predicting, and flatters a train by this power of e over 1 plus the bits of a cell.
    flattery = 0.8
    # A train takes several times as long. With these least gains it is built where it saves about a tenth.
    gain_within_bound = 0.84
    gain_within_rmse = 1.45
    # A sample that is predicted in fewer bits is too small to judge by.
    fewest_bits = 2000


class Prediction:
    """A tile of predicted cells. The constants of its passes are beside the kernel's code."""

    # Threads take a slab each. Slabs of so many cells and slices lose about 1% at their faces.
    slab_cells = 1 << 22
    thinnest_slab = 32
    # Single precision serves while its rounding takes at most this share of the bound.
    single_share = 1 / 32
    # Cells that are all multiples of at least this share of the step take fewer bits exactly.
    exact_from = 0.9
    # Errors that are spread evenly up to a bound have a root mean square of the bound over √3.
    step_per_rmse = 3.47
    # The search for the step that spends an RMSE.
    slack = 0.015
    stride = 3
    tries = 8
    # The mean of small tiles is restored by an offset. It gets room for so many standard errors at first, and
    # then these shares of the bound.
    standard_errors = 2.5
    margins = 1 / 16, 1 / 4, 1 / 2
    # A mask is stored as runs if it has so few, or if they are so long on average.
    few_runs = 64
    long_run = 2048


class Balancing:
    """Keeping the mean."""

    # The manual promises 1% of the error, and whoever checks that may add in single precision.
    bias_share = 0.008
    # The stamps of a Zarr chunk move the mean after its tiles are balanced, and may use most of the rest.
    stamped_bias_share = 0.0095
    # Without corrections the bias is nearly linear in the offset, so a few secants find its zero or none do.
    most_secants = 8
    # With them it is not, and shifts of up to the bound are tried at so many places on either side.
    places = 8
    # This share of the bound is spared, so that cells near a threshold may round either way.
    spare = 1 / 120


class WildValues:
    """Values that stand apart, and are kept exactly."""

    # The manual promises so many at each end of the range, if they are so many times the others' range away.
    most_at_an_end = 6
    apart = 4
    # A sample of this size shows the usual range, for much less than a pass over the cells.
    sampled_cells = 1021


class Estimates:
    """Estimates of bits from samples, which must take much less time than coding does."""

    # So many neighbouring coefficients are taken to share a variance, as the coder's contexts do.
    bundle = 8
    # The contexts see single coefficients too, so this share of a cost is taken from them.
    single_share = 0.2


class Entropy:
    """The coding of integers, and the fit of its model."""

    # What a bit is worth in squared steps of error.
    rate_weight = 0.07
    # Rounding a basis toward zero a little saves more bits than it loses.
    basis_rounding = 0.4
    # Smaller arrays cannot repay the weights of their neighbours.
    neighbours_from = 1024
    # Neighbours take time, and gain 2% only if a sample of so many cells shows their sizes to go together
    # this much more than by chance.
    sampled_cells = 1 << 16
    least_clustering = 1.3
    # Stored weights: the constant, and two for the nearest line along each of two axes. Fitting them to each
    # array would gain under 2%. Where few numbers are not zero they cluster, which a second pass follows.
    sparse_below = 0.15
    sparse_weights = 6, 3, 8
    dense_weights = 8, 2, 7
    second_pass_weights = 9, 9, 4
    # Threads take a segment each. Every segment learns its probabilities anew, at some hundred bytes.
    segment_work = 1 << 18
    most_segments = 8


class Chunks:
    """The chunks of a Zarr array."""

    # Padding and fill values are among so many values that are far commoner than any other.
    most_common = 3
    # Whole numbers amid floats may stand for gaps, unless they are more than so many plus this share.
    few_whole = 16
    whole_share = 1 / 256
    # The cells of a rarer value take fewer bytes as patches than as a mark, of which a tile has few.
    fewest_marked = 16
    most_marked = 8
    # Stamping adds to the errors, so a layer gets this share of an RMSE. If it misses, it gets these of that.
    stamped_rmse = 0.985
    shares = 1, 0.95, 0.8, 0.4
    # Cells that bear the stamp by chance are patched. Beyond this share of them, nothing is gained by a loss.
    most_by_chance = 1 / 4
    # A count of stamped cells that is so many standard deviations above its mean is not chance.
    deviations = 8
    # Beyond this share, cells that will be patched would sway the mean that a layer keeps.
    most_patched = 1 / 1000
    # A filter or a compressed shard copies a decoded array and drops it, so some are kept beyond that.
    most_dropped = 512
    most_dropped_bytes = 64 << 20
