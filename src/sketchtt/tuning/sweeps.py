"""Sweeps, and the fit of a sketch."""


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
    # Sweeps that can read again take the first of these shares that fits in memory. A larger sketch costs
    # less than another read, and with the first, one sketch comes within about 2% of the best error.
    rereading_shares = 2, 1, 0.5, 0.25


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
    # Averaging in one more fit removes at most half of the squared error.
    beyond_averaging = 0.7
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


class Updates:
    """How the problem of one core is solved on a sketch."""

    # Iteration takes about so many products with each slice, and its bookkeeping the time of so many flops.
    products = 2.5
    fixed_flops = 3e8
    # So many flops of a product take the time of transforming a number, and of moving a cell to its bucket.
    transform_flops = 200
    cell_flops = 24
    # Beyond so many unknowns, normal equations that are larger than their core would take too much memory.
    most_unknowns = 1024
    # Iteration ends when what is left to gain is this share of the squared error.
    unsolved = 0.004


class OnePass:
    """The fit of one fixed sketch."""

    # Ranks are raised for the fit while every sketch keeps this many rows for each unknown. With fewer,
    # the noise of the extra unknowns outweighs the smaller residual.
    rows_when_widened = 9
    # An end bond is raised only if that takes in this share of what the worse end loses.
    least_gain = 0.08
    # To meet a tolerance they are raised further, until the noise adds half to the squared error,
    rows_at_most_rank = 3
    # or until solving for the unknowns of a slice would take seconds.
    most_unknowns = 4096
    # If even those ranks must miss it by this factor, a fit that takes a fraction of a second will do.
    hopeless = 3
    quick_unknowns = 1024
    # From an uninformed start, the end cores first take so many steps. Each saves about one sweep.
    end_steps = 3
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
