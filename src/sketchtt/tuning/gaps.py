"""Data with gaps."""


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

    # Stored data is refilled from a stand-in between reads. That keeps the residual around a train with so
    # many times the ranks, and so many more. Narrower ones go stale sooner, and wider ones cost their cube.
    width = 1.5
    spare = 6
    # On the way to a tolerance the ranks can grow only within that train, which is first made for this rank.
    first_rank = 13
    growing_width = 2.0
    last_width = 1.3
    # The stand-in and the work on it take about this many times the bytes of the wide train.
    copies = 12
    # Where that is too much, such shares of the added ranks are tried.
    narrowing = 1, 0.8, 0.6, 0.4
    # Early sweeps move far and soon leave a stand-in behind. Each round allows so many times as many.
    first_sweeps = 3
    more_sweeps = 1.7
    # The gaps are held back by this share of their move since the read. Where no known cell pins them, the
    # stand-in's own error would otherwise push them ever further.
    damping = 0.02
    # Sweeps on it cost less than half of those on the data, so twice as many are allowed in all.
    most_sweeps = 200
    # After a cut, they go on while each lowers the error to this share.
    quick_headway = 0.95
    # With a tolerance that the caps put out of reach, each round has up to this many.
    capped_sweeps = 15
    # A read must promise to gain the first share of the error, or after the usual rounds the second.
    least_gain = 0.002, 0.007
    usual_rounds = 7
    # Within a tolerance, it must promise such a share of the parameters, or of the tolerance.
    worth_a_read = 0.03, 0.1
    unsettled = 0.01, 0.1
    # The rounds end if so many in a row do not keep their promise.
    most_setbacks = 3
    # A stand-in is right to about this factor once it has settled, and a miss would cost a read.
    margin = 0.999
    # Ranks are not chosen below this share of the error that a stand-in cannot explain,
    trusted_share = 0.5
    # or once they use this share of a width,
    cramped_share = 0.7
    # and a cut leaves this share of what the wide train would gain, since its last vectors are poor.
    left_over = 0.25
    # Within a tolerance, the sweeps after a cut win back about this share of the room that there was.
    won_back = 0.5
    # The loss that a cut may have is shared among the bonds in so many units.
    loss_units = 256
    # Smaller boxes of cells spend their time in Python, and larger ones gain nothing.
    box_cells = 1 << 16, 1 << 21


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
