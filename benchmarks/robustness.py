"""`loci` on traits that break its model: skew, outliers, causes that are not typed, and few cases among relatives."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.calibration import SEED, simulated
from benchmarks.measuring import FOLDER, bits, in_turn
from benchmarks.panels import mouse
from benchmarks.scoring import SURE, Score, Truth, rows_by_trait, score_loci

_FAMILIES = ("gaussian", "binomial")
_CALLS = ("True calls", "False calls", "Sets that cover; median size")
_THREE = "--causal 3 --heritability 0.4 --polygenic 0.3"
_TEN = "--causal 10 --heritability 0.3 --polygenic 0.3"
_MAIZE = (_THREE, "--causal 3 --heritability 0.3 --polygenic 0.695", f"{_THREE} --outliers 0.03", f"{_THREE} --skew")
HARD = [
    *(("maize282", flags) for flags in _MAIZE),
    ("maize282", "--causal 1 --heritability 0.4 --polygenic 0.3 --prevalence 0.1"),
    ("maize282", "--causal 0 --polygenic 0.6 --outliers 0.03"),
    *(("drops", flags) for flags in _MAIZE),
    ("mouse", "--causal 10 --heritability 0.5"),
    *(("mouse", flags) for flags in (_TEN, f"{_TEN} --skew", f"{_TEN} --outliers 0.01")),
]


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    line(*names)
    line(*["---"] * len(names))


def at_hand(*panels: str) -> set[str]:
    """The mice, and those of these public panels that could be linked into the benchmarks' folder."""
    found, folder = {mouse()}, os.environ.get("BITS_TEST_DATA")
    for panel in panels:
        files = [Path(folder or "", panel, f"{panel}.{extension}").absolute() for extension in ("bed", "bim", "fam")]
        if not folder or not all(file.exists() for file in files):
            print(f"\nSkipping `{panel}`: BITS_TEST_DATA does not name a folder with {panel}/{panel}.bed.")
            continue
        for file in files:
            (FOLDER / file.name).unlink(missing_ok=True)
            (FOLDER / file.name).symlink_to(file)
        found.add(panel)
    return found


def _scores(rows: Iterable[tuple[str, str]], panels: set[str], first_seed: int) -> Iterator[Score]:
    """Prints a table as it goes. A row keeps its seed when others are skipped."""
    header("Panel", "Traits", "Family", *_CALLS)
    for seed, (panel, traits) in enumerate(rows, first_seed):
        if panel in panels:
            truth, flags = simulated(panel, "hard", seed, *traits.split())
            for family in _FAMILIES if "--prevalence" in traits else _FAMILIES[:1]:
                bits("loci", *flags, "--family", family)
                score = score_loci(truth, FOLDER / "bits")
                line(panel, f"`{traits}`", family, *score.cells()[:3])
                yield score


def hard() -> None:
    scores = list(_scores(HARD, at_hand("maize282", "drops"), SEED + 100))
    total = Score(
        scores[0].traits,
        sum(score.true for score in scores),
        sum(score.false for score in scores),
        [size for score in scores for size in score.set_sizes],
        sum(score.covering for score in scores),
    )
    line("Total", f"The sum of {len(scores)} rows", "", *total.cells()[:3])
    print()


def _region_cells(truth: Truth, bim: Path, loci: Path) -> list[object]:
    places = [(cells[0], int(cells[3])) for cells in map(str.split, bim.read_text().splitlines())]
    widths, holding, unplaced = [], 0, 0
    for trait, rows in rows_by_trait(str(loci)).items():
        causes, spans = [places[index] for index in truth.causal[trait]], {}
        for call in (row for row in rows if row["probability"] >= SURE):
            if call["region_start"] is None or call["region_end"] is None:
                unplaced += 1
            else:
                spans[call["region"]] = places[call["marker_index"]][0], call["region_start"], call["region_end"]
        for chromosome, start, end in spans.values():
            widths.append(end - start)
            holding += any(own == chromosome and start <= position <= end for own, position in causes)
    if not widths:
        return ["0 of 0", "", unplaced]
    return [f"{holding} of {len(widths)} ({holding / len(widths):.0%})", f"{median(widths) / 1e6:.1f} Mb", unplaced]


def regions() -> None:
    panel, loci = mouse(), FOLDER / "bits.loci.parquet"
    header("Mouse traits, `--untyped`", "Called regions that hold a cause", "Median width", "Calls without a region")
    for seed, traits in enumerate((_TEN, "--causal 3 --heritability 0.5 --polygenic 0.2"), SEED + 120):
        truth, flags = simulated(panel, "untyped", seed, *traits.split(), "--untyped")
        bits("loci", *flags, "--exclude", f"{panel}-untyped.hidden.txt")
        line(f"`{traits}`", *_region_cells(truth, FOLDER / f"{panel}.bim", loci))
    print()


def prevalence() -> None:
    designs = product((("mouse", _TEN), ("maize282", _THREE)), (0.05, 0.1, 0.3))
    rows = [(panel, f"{traits} --prevalence {share}") for (panel, traits), share in designs]
    list(_scores(rows, at_hand("maize282"), SEED + 130))
    _, flags = simulated(mouse(), "hard", SEED + 140, *_TEN.split(), "--prevalence", 0.3)
    one_trait = partial(bits, "loci", *flags, "--pheno-name", "t0", "--family")
    logistic, linear = in_turn(partial(one_trait, "binomial"), partial(one_trait, "gaussian"))
    header("Job", "binomial", "gaussian", "Ratio of the times")
    line("`loci` on one mouse trait with 30% cases", logistic, linear, f"{logistic.seconds / linear.seconds:.2f}×")
    print()
