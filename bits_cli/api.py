"""The Python interface. Its keywords are the commands' own flags, so the two cannot drift apart."""

from typing import TYPE_CHECKING, Any, NamedTuple

from bits_cli.cli import loci as loci_command
from bits_cli.cli import predict as predict_command
from bits_cli.cli import screen as screen_command
from bits_cli.python.keywords import Keywords

if TYPE_CHECKING:
    import pyarrow as pa

SCREEN = Keywords(screen_command.screen, kinship="none")
LOCI = Keywords(loci_command.loci)
_PREDICT = Keywords(predict_command.predict)


class _ScreenTables(NamedTuple):
    screened: "pa.Table"
    trace: "pa.Table"


class _LociTables(NamedTuple):
    loci: "pa.Table"
    credible: "pa.Table"


class ScreenResult(_ScreenTables):
    """The tables that `bits screen` writes. It unpacks into `screened` and `trace`. The others may be None."""

    proxies: "pa.Table | None" = None
    scan: "pa.Table | None" = None


class LociResult(_LociTables):
    """The tables that `bits loci` writes. It unpacks into `loci` and `credible`.

    `scan`, `effects` and `genes` are None without the keywords `scan`, `joint` and `genes`.
    """

    weights: "pa.Table"
    classes: "pa.Table"
    ld: "pa.Table"
    scan: "pa.Table | None" = None
    effects: "pa.Table | None" = None
    genes: "pa.Table | None" = None

    @property
    def variances(self) -> "pa.Table":
        """For each trait: its heritability without and beside the loci, and the variances beside them, in its units."""
        import pyarrow as pa

        from bits_cli.results.provenance import LociRun

        names = "h_before", "h", "polygenic_variance", "residual_variance"
        schema = pa.schema([("trait", pa.string()), ("n", pa.int64()), *((name, pa.float64()) for name in names)])
        return pa.Table.from_pylist(list(LociRun.of(self.loci).traits) if self.loci.schema.metadata else [], schema)

    def predict(self, genotypes: Any = None, covariates: Any = None, **options: Any) -> "pa.Table":
        """The table of `bits predict`, whose flags are the keywords. The arguments are as for `loci`."""
        options = dict(model="from bits_cli.loci", **options)
        tables = _run(_PREDICT, options, genotypes=genotypes, covariates_given=covariates, model=self.weights)
        return tables["predictions"]


def _run(keywords: Keywords, options: dict[str, Any], **objects: Any) -> dict[str, "pa.Table"]:
    from bits_cli.python.job import run_command

    return run_command(keywords, options, **objects)


def _with_all(kind: Any, tables: dict[str, "pa.Table"]) -> Any:
    result = kind(*(tables.pop(name) for name in kind._fields))
    vars(result).update(tables)
    return result


@SCREEN.offered
def screen(genotypes: Any = None, y: Any = None, *, covariates: Any = None, **options: Any) -> ScreenResult:
    """Screen markers, as `bits screen` does.

    `genotypes` is a path, a list of paths, or samples × markers as a NumPy array, a DataFrame, a SciPy sparse matrix
    or a pandas-plink array. `y` is a table's path, one value for each sample in the genotypes' order (a number, or one
    of two words; NaN for missing), a mapping from trait names to such values, or None for the trait in the `.fam`.
    `covariates` is a table's path, a samples × covariates array, or a mapping. `kinship` may also be a square array
    or DataFrame, and `weights` one number for each sample. pandas objects with an index of text IDs are joined by ID.

    Nothing is written without `out`. Bad input raises `InputError`. Warnings, and traits that fail while others
    succeed, go to `warnings`. Each of the keywords below is a flag of the command.
    """
    return _with_all(ScreenResult, _run(SCREEN, options, genotypes=genotypes, y=y, covariates_given=covariates))


@LOCI.offered
def loci(genotypes: Any = None, y: Any = None, *, covariates: Any = None, **options: Any) -> LociResult:
    """Find loci and their credible sets, as `bits loci` does. The arguments are those of `screen`.

    Each of the keywords below is a flag of the command.
    """
    return _with_all(LociResult, _run(LOCI, options, genotypes=genotypes, y=y, covariates_given=covariates))
