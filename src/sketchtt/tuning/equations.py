"""Linear systems and eigenproblems."""


class Enrichment:
    """How the ranks of a solution grow."""

    # Each bond takes in at least this many directions of the residual,
    least = 4
    # and one for so many of its own. A bond that could drop nothing needs to grow faster.
    settled, growing = 8, 2
    # The rank of a random start for eigenvectors. A third of it ends in local minima several times as often.
    first_rank = 24
    # Their first sweeps widen each core to so many numbers, which is cheap and avoids most local minima.
    wide_sweeps, wide_core = 2, 2048


class LocalSolves:
    """How the problem of one core is solved."""

    # The neighbours are about to change, so it is enough to leave this share of a core's residual.
    linear_share, eigen_share = 0.003, 0.05
    linear_steps, eigen_steps = 40, 10
    # Up to so many unknowns, factorising the matrix takes less time than iterating.
    linear_direct, eigen_direct = 200, 64
    # After a sweep that does not halve the residual, iterations get so many times the steps. If they
    # still fail, a matrix is factorised up to this many times the size, which takes about a second.
    more_steps, more_direct = 4, 21
    # Eigenvectors count as skew once their inverse has an entry this large.
    skew, too_skew = 30, 1e8
    # Those of transport can be too skew to use. Noise bounds their condition by about its own inverse.
    noise = 1e-12, 1e-5
    # An entry and a row of a sparse core of the matrix take the time of so many entries of a dense one.
    sparse_entry, sparse_row = 8, 64


class Convergence:
    """When the sweeps of an equation end."""

    default_tol = 1e-6
    max_sweeps = 100
    # What the bonds drop adds up in squares. Together they begin by aiming at this share of the tolerance.
    first_aim = 0.8
    # They aim lower if the residual stays, although no core begins more than so many times above that.
    nearly_solved = 10
    # A residual within this many roundings of the solution's cores cannot be expected to fall.
    roundings = 30
    # A train whose size has risen by this factor is still growing.
    growth = 1.2
    # The share of the least residual that counts as progress, and the sweeps to wait for it: while the ranks
    # grow, while they do not, at a cap, and once the residual is only rounding.
    growing, settled, capped, rounded = (0.5, 4), (0.9, 4), (0.9, 2), (0.5, 2)
    # Projecting a matrix with a wide spectrum can amplify those roundings, up to about so many.
    amplified_roundings = 3000
    # If sweeps stall after the matrix has shrunk an iterate by this much, that may be mostly a null vector.
    # It is rounded to this error, and becomes the right-hand side of so many more sweeps.
    suspect, probe_tol, probe_sweeps = 1e-6, 1e-3, 8
    # If they stall above this residual, a matrix that has shrunk an iterate by this much is to blame.
    useless, nearly_singular = 0.1, 1e-8
    # Some systems show no progress until their ranks are full. Up to so many unknowns, they may get there.
    small_system = 4096
    # Eigenvalues that fall by this share are progress too, as are steps that shrink to this share.
    descent, settling = 1e-6, 0.5
    # Without a tolerance, eigenvalues at the highest rank are final once they change by less than this share.
    still = 1e-10
