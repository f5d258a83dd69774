"""The encoder of small files and of Zarr chunks."""

from typing import NamedTuple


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
