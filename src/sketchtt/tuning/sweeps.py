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


class Completion:
    """Sweeps on known entries."""

    # The other cores will change anyway, so a slice's gradient need only shrink by this factor,
    reduction = 0.2
    # and a slice that needs more steps than this has too few entries for them to mean much.
    most_steps = 10
    # While the ranks grow, each of them gets a short, loose run.
    sweeps_each = 5
    stop_tol = 0.03
    # For a tolerance they grow by this factor, and otherwise they double.
    growth = 1.3
    # Growth finds components in the order of their weight, and can stall among equal ones. If it leaves
    # this share of the variance, a spectral start is tried too,
    unexplained = 0.05
    # whose vectors come from so many products with a block of so many spare columns.
    spare = 4
    krylov_steps = 5
