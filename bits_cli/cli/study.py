"""`bits study`."""

from typing import TYPE_CHECKING, Annotated, Any

from bits_cli.cli import flags
from bits_cli.cli.groups import Texts, flag, group, split_commas
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import show_table

if TYPE_CHECKING:
    import pyarrow as pa

_DESIGNS_ABREAST = 4  # Within 80 columns.


def study(
    n: Annotated[int, flag("--n", "N", "Give each data set N samples.", min=5)] = 50,
    p: Annotated[int, flag("--p", "P", "Give each data set P markers.", min=1)] = 100,
    designs: Annotated[
        Texts,
        flag("--designs", "A,B", "Run these designs, from ind, cs, ar, fac, grp, ext, spfac and spur. Default: all."),
    ] = None,
    replicates: Annotated[int, flag("--replicates", "N", "Simulate N data sets for each design.", min=1)] = 100,
    w: Annotated[
        str, flag("--w", "EXPR", "Use this prior probability of a marker in the paths that stop by the pp rule.")
    ] = "0.5",
    pmc: Annotated[
        bool, flag("--pmc", None, "Also estimate how much of the posterior each screen covers. This is slow.")
    ] = False,
    seed: flags.Seed = 1,
    show: flags.Print = None,
    run: flags.RunOptions = group(flags.run_flags),
) -> None:
    """Run the paper's simulation study afresh."""
    with Job(run, show=show) as job:
        from bits_cli.workflows import study as workflow

        options = workflow.StudyOptions(n, p, split_commas(designs), replicates, w, pmc, seed)
        outcome = workflow.study(options, job.command, job.resources, job.journal)
        summary, detection = outcome.tables["study"], outcome.tables["detection"]
        job.write(outcome, ".study.log")
        if not run.quiet and not show:
            _show_summary(summary.to_pylist())
            _show_detection(detection)


def _show_summary(rows: list[dict[str, Any]]) -> None:
    designs = list(dict.fromkeys(row["design"] for row in rows))
    titles = {
        "tpr": "True positive rate, % (standard error)",
        "pmc": "Posterior mass coverage, % (standard error)",
        "median_size": "Median model size",
    }
    for metric, title in titles.items():
        cells: dict[str, list[str]] = {}
        for row in (row for row in rows if row[metric] is not None):
            error = row.get(f"{metric}_se")
            cells.setdefault(row["method"], []).append(
                f"{row[metric]:.1f}" + ("" if error is None else f" ({error:.1f})")
            )
        for first in range(0, len(designs) if cells else 0, _DESIGNS_ABREAST):
            own = slice(first, first + _DESIGNS_ABREAST)
            lines = ([method, *line[own]] for method, line in cells.items())
            show_table(title, ["method", *designs[own]], lines, stderr=False)


def _show_detection(table: "pa.Table") -> None:
    """The paper shows compound symmetry; the file has every design."""
    designs = table["design"].to_pylist()
    design = "cs" if "cs" in designs else designs[0]
    cells: dict[str, dict[str, str]] = {}
    for row in table.to_pylist():
        if row["design"] == design and row["method"].startswith("BITS") and row["method"].endswith("(n)"):
            rate = "" if row["detected"] is None else f"{row['detected']:.1f}"
            cells.setdefault(row["method"], {})[f"to {row['effect_up_to']:g}"] = rate
    header = ["|effect|", *next(iter(cells.values()))]
    lines = ([method, *rates.values()] for method, rates in cells.items())
    show_table(f"True markers detected by size of effect, %, in {design}", header, lines, stderr=False)
