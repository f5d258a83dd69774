"""TT-SVD, directly or in two passes."""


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
    # Putting a sample's vectors in their true order makes a train up to 4% smaller. It may take so many flops
    # for each cell of the data.
    realigning = 10
    # If the cuts lose this share of the budget more or less than a sample foretold, they are made without it.
    surprise = 0.04


class Costs:
    """What the machine charges."""

    # Measured on two cores with AVX2, in the time of one flop of a product in single precision.
    read = 40
    write = 40
    call = 1e7
    # Double precision takes twice as long. QR needs twice the flops of a Gram matrix, at half the speed.
    double = 2
    qr = 8
    # Up to this side, a Gram matrix of the whole data waits for memory in either precision. Between two
    # ends so short, a sample costs more than a wrong choice.
    free_side = 12
    # A cell of a sample, which seldom shares its line of the cache with another.
    gather = 600
    # With so many fibres for each vector that is kept, a sample adds 1% to its loss. It may always cost this
    # share of the projection, which steadies the estimate of a loss that a few fibres dominate, as in video.
    samples_per_vector = 100
    sample_share = 0.25
    # Up to this side, a cut that shrinks the data less than so many times takes a sample so many times
    # larger. Later steps cost far more than that, and the usual one makes the train up to 1.5% larger.
    cheap_side = 96
    least_shrinkage = 4
    more_samples = 25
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
    # No way to shrink the data costs much less than this, so none is sought.
    good_enough = 100
