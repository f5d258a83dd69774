class Tiles:
    """The tiles of a small file."""

    # Data of up to this many cells is one tile, since every tile must store bases of its own.
    whole_cells = 1 << 24
    # Larger data has tiles of this many, so that a slice decodes little and every thread has a tile.
    tile_cells = 1 << 23
    # A small budget lowers that, down to where a tile's fixed costs begin to show.
    smallest_tile_cells = 1 << 16
    # Encoding a tile holds about this many bytes for each of its cells, beside the tile itself.
    working_bytes = 32
    # Threads that each have this many tiles in a batch seldom wait for one another.
    tiles_a_thread = 4
    # However much of an RMSE earlier tiles have overdrawn, the next keep this share of it.
    least_allowance = 0.5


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

    # It starts from the precision that noise would have, up to so many bits, times what real data gains.
    most_first_bits = 40
    gain_over_noise = 8
    # Every try encodes all the data, so it ends this near to the bytes allowed, and may leap.
    slack = 0.02
    tries = 12
    stride = 150
    # At an RMSE of twice the data's spread, a constant will do.
    least_precision = 0.5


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
    # chosen for. These factors end the search, make the train again, and fit the coder's model again.
    give_up_beyond = 4
    refit_beyond = 1.5
    remodel_beyond = 1.12
    most_fits = 4


class Coding:
    """The train of a tile."""

    # Up to this length, all the singular vectors of an unfolding cost less than coding it does.
    longest_exact_basis = 512
    # A longer mode gets this many at most, by iteration.
    rank_of_long_bases = 64
    # So many sampled fibres for each vector of a basis show whether it is worth finding.
    fibres_per_vector = 16
    # In theory an entry of a basis should lose as much as one of the middle core, which this gives.
    basis_precision = 0.4
    # Estimates favour bases, which also fit their sample, so a basis must save its bits so many times.
    basis_doubt = 1.4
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
    # Gaps are relaxed toward their neighbours so often on each grid. Without that, files grow by a fifth.
    smoothing_rounds = 4
    # The kernel of a product along an axis is fast on rows of at least about this length.
    short_row = 24


class Rounding:
    """A tile of rounded cells."""

    # Rounding is tried if an estimate puts it within this factor of the train.
    doubt = 1.1
    # Errors that are spread evenly up to a bound have a root mean square of the bound over √3.
    bound_per_rmse = 1.7
    # A sample shows whether a bound this much wider would do.
    widening = 1.25
    # The search for the bound that spends an RMSE. The error jumps as cells change levels, so it is coarse.
    slack = 0.03
    stride = 1.5
    tries = 8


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
    sampled_cells = 4093


class Estimates:
    """Estimates of bits from samples, which must take much less time than coding does."""

    # So many neighbouring coefficients are taken to share a variance, as the coder's contexts do.
    bundle = 8
    # The contexts see single coefficients too, so this share of a cost is taken from them.
    single_share = 0.2
    # The cells of a sample of fibres, and the fewest bundles, lest a few long fibres decide.
    sampled_cells = 1 << 17
    fewest_bundles = 24
    # Whole numbers are judged on so many boxes, each large enough to show what its neighbours predict.
    parts = 8
    part_cells = 1 << 14


class Entropy:
    """The coding of integers, and the fit of its model."""

    # What a bit is worth in squared error, in half steps.
    rate_weight = 0.36
    # Rounding a basis toward zero a little saves more bits than it loses.
    basis_rounding = 0.4
    # Levels and weights are stored coarsely, so a few rounds on a sample of so many cells settle them.
    scale_rounds = 3
    weight_rounds = 12
    sampled_cells = 1 << 14
    # The trellis rounds what is below this share of a step to zero.
    rounded_to_zero = 0.6
    # Smaller arrays cannot repay the weights of their neighbours.
    neighbours_from = 1024
    # A second pass must save this share of the bits, since it also shortens the trellis.
    second_pass_gain = 0.01
    # Threads take a segment each. Every segment learns its probabilities anew, at some hundred bytes.
    segment_work = 1 << 18
    most_segments = 8
    # zlib is slow, so it must promise to save this share of the bits.
    deflate_gain = 0.25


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
    # A bound leaves room for the stamps of this share of the cells, lest a few large ones take it all.
    usual_share = 0.98
    # Cells that bear the stamp by chance are patched. Beyond this share of them, nothing is gained by a loss.
    most_by_chance = 1 / 4
    # A count of stamped cells that is so many standard deviations above its mean is not chance.
    deviations = 8
    # Beyond this share, cells that will be patched would sway the mean that a layer keeps.
    most_patched = 1 / 1000
    # A filter or a compressed shard copies a decoded array and drops it, so some are kept beyond that.
    most_dropped = 512
    most_dropped_bytes = 64 << 20
