"""What a run needs in memory besides genotypes and cached products. The figures are measured peaks."""

from bits_cli.runtime.resources import MIB, Resources

# Python with its libraries, and the compiler's peak on a first run.
PROGRAM = 280 * MIB
# SciPy, where a run needs it, with the buffers of its BLAS.
SCIPY = 70 * MIB
# Dask in one process, with a worker's share of the scheduler.
DASK = 80 * MIB
# A marker's ID, position and alleles, when they have not been read yet.
MARKER_LABEL = 50
# A marker's statistics, its a and d before and after a sweep, and the η of eight steps.
MARKER_STATE = 205
# The same in a further cohort of a joint search, where no path runs.
HELD_MARKER = 100
# What a logistic model adds to that; and the copies of a model's rows that Newton's method holds at once.
LOGISTIC_MARKER, LOGISTIC_FITS = 180, 7
# The numbers in a row of a scan, and of the weights. The names come on top.
SCAN_ROW, WEIGHT_ROW = 60, 90
# A result is held, and copied once for a checkpoint or for Parquet; the rest is what freed pieces leave unusable.
RESULT_COPIES = 2.6
# A sample's IDs, and its share of lookup tables and of the columns in flight.
SAMPLE_STATE = 3500
# A cell of a phenotype or covariate table, as text and as a number.
TABLE_CELL = 100
# One block of rows as read, and as bit planes.
THREAD_BUFFERS = 12 * MIB


def working_memory(samples: int, markers: int, threads: int) -> int:
    return PROGRAM + markers * MARKER_STATE + samples * SAMPLE_STATE + threads * THREAD_BUFFERS


def least_memory(samples: int, markers: int) -> int:
    return working_memory(samples, markers, 1) + markers * MARKER_LABEL


def require_to_read(
    resources: Resources, needed: float, purpose: str, shape: tuple[int, int] = (5000, 100_000), advice: str = ""
) -> None:
    """A refusal comes before the plan is made. So its amount has room for any command on a few traits of this shape."""
    samples, markers = shape
    later = 600 * MIB + 24 * min(samples, 8000) ** 2 + 40_000 * samples + 1200 * markers
    resources.require(needed, purpose, advice, later)


def fit_memory(samples: int, size: int) -> int:
    """A path's orthogonal vectors and inverse Cholesky factor."""
    return 8 * size * (samples + size)
