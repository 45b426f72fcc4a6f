"""What a user can ask for. Field names follow the flags."""

from dataclasses import dataclass
from pathlib import Path

from bits_cli.errors import InputError

DEFAULT_LAMBDAS = ("p/n", "n*log(n)/p", "n/p")
MARKERS, NONE = "markers", "none"  # The values of --kinship that are not files.
GAUSSIAN, BINOMIAL = "gaussian", "binomial"
AUTO, ALWAYS, NEVER = "auto", "always", "never"
EXACT, ITERATIVE = "exact", "iterative"  # With AUTO, the values of --solver.
RANK_NORMAL, LOG = "rank-normal", "log"
REPLICATES = "replicates"  # The value of --weights that is not a column: the number of a sample's rows.
ARRAY = "the array"  # In place of a file's or a column's name, for what a caller in Python hands over.
JOINT = "joint"  # In place of a trait's name, for the loci that all traits share.
# `predict` accepts these flags, but its model has settled what they say.
IDLE_TABLE_FLAGS = (
    "covar_name", "categorical", "condition", "pcs", "autosome_num", "adjust_for", "continuous", "trait_column",
    "value_column", "transform",
)  # fmt: skip


@dataclass(frozen=True)
class GenotypeOptions:
    bed: tuple[Path, ...] = ()
    pgen: tuple[Path, ...] = ()
    vcf: tuple[Path, ...] = ()
    hapmap: tuple[Path, ...] = ()
    matrix: Path | None = None
    transpose: bool = False
    samples: Path | None = None
    markers: Path | None = None
    dosage: bool = False
    coding: str | None = None
    missing_genotype: tuple[str, ...] = ()
    bgen: tuple[Path, ...] = ()
    sample: Path | None = None
    report_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableOptions:
    pheno: Path | None = None
    pheno_name: tuple[str, ...] = ()
    covar: tuple[Path, ...] = ()
    covar_name: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    condition: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    missing_covar: tuple[str, ...] = ()
    id_column: str | None = None
    loose_ids: bool = False
    average_replicates: bool = False
    pcs: int = 0
    sheet: str | None = None
    adjust_for: tuple[str, ...] = ()
    trait_column: str | None = None
    value_column: str | None = None
    transform: str | None = None
    autosome_num: int | None = None
    continuous: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.transform not in (None, RANK_NORMAL, LOG):
            raise InputError(f"--transform {self.transform!r} is not known. Choose from {RANK_NORMAL}, {LOG}.")
        if self.adjust_for and not self.average_replicates:
            raise InputError("--adjust-for gives each sample a mean of its rows, so it needs --average-replicates.")
        if others := [name for name in self.continuous if name not in self.adjusted_columns]:
            raise InputError(f"--continuous names columns of --adjust-for, which lacks {others[0]!r}. Add it there.")

    @property
    def adjusted_columns(self) -> set[str]:
        return {name.strip() for entry in self.adjust_for for name in (entry, *entry.split(":"))}


@dataclass(frozen=True)
class FilterOptions:
    keep: Path | None = None
    remove: Path | None = None
    extract: Path | None = None
    exclude: Path | None = None
    chr: tuple[str, ...] = ()
    maf: float | None = None
    geno: float | None = None
    dedup: bool = False
    mac: int | None = None


@dataclass(frozen=True)
class InputOptions:
    genotypes: GenotypeOptions
    tables: TableOptions
    filters: FilterOptions


@dataclass(frozen=True)
class PriorOptions:
    """Empty fields take the default of the command."""

    lambdas: tuple[str, ...] = ()
    w: str | None = None
    expected_hits: float | None = None


@dataclass(frozen=True)
class ModelOptions:
    kinship: str | None = None  # MARKERS, NONE or a file; None takes the default of the command.
    polygenic: float | None = None
    family: str = GAUSSIAN
    ranks: str = AUTO
    case: str | None = None
    solver: str = AUTO
    loco: bool = False
    weights: str | None = None  # A column, or REPLICATES.
    joint: bool = False

    def __post_init__(self) -> None:
        if self.solver not in (AUTO, EXACT, ITERATIVE):
            raise InputError(f"--solver {self.solver!r} is not known. Choose from {AUTO}, {EXACT}, {ITERATIVE}.")
        if self.ranks not in (AUTO, ALWAYS, NEVER):
            raise InputError(f"--ranks {self.ranks!r} is not known. Choose from {AUTO}, {ALWAYS}, {NEVER}.")
        if self.is_binomial and self.ranks == ALWAYS:
            raise InputError("--ranks always cannot be combined with --family binomial. Leave one out.")
        if self.is_binomial and self.weights is not None:
            raise InputError(
                "--weights cannot be combined with --family binomial, since the variance of a case or a control "
                "follows from its probability. Leave one out."
            )
        if self.family not in (GAUSSIAN, BINOMIAL):
            raise InputError(f"--family {self.family!r} is not known. Choose from {GAUSSIAN}, {BINOMIAL}.")

    @property
    def is_binomial(self) -> bool:
        return self.family == BINOMIAL


@dataclass(frozen=True)
class ScreenOptions:
    prior: PriorOptions = PriorOptions()
    method: str = "bits"
    stop: str | None = None
    max_size: int | None = None
    model_prior: str = "bernoulli"
    g: str | None = None
    prior_weights: Path | None = None
    proxies: float | None = None
    model: ModelOptions = ModelOptions()
    scan: bool = False


@dataclass(frozen=True)
class LociOptions:
    lambdas: tuple[str, ...] = ()
    expected_hits: float | None = None
    prior_weights: Path | None = None
    coverage: float = 0.95
    model: ModelOptions = ModelOptions()
    scan: bool = False
    genes: Path | None = None


@dataclass(frozen=True)
class ClusterOptions:
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers starts a cluster and --scheduler joins one. Give one of them.")

    @property
    def is_requested(self) -> bool:
        return self.workers is not None or self.scheduler is not None
