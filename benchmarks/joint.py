"""`loci --joint`: what it finds in simulated trials, and its time beside that of the traits alone."""

import csv
import os
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.calibration import SEED
from benchmarks.measuring import FOLDER, against, bits, in_turn
from benchmarks.robustness import at_hand, header, line
from benchmarks.scoring import SURE, TAGS, Score, Truth, rows_by_trait

_TRIALS = int(os.environ.get("BITS_BENCH_TRIALS", "20"))
_MICE = "--environments 4 --missing 0.25"
_NULL = "--causal 0 --polygenic 0.5"
_ALIKE = "--genetic-correlation 0.95 --noise-correlation 0.95"
_DESIGNS = [
    ("mouse", f"{_MICE} --causal 10 --heritability 0.15 --polygenic 0.3"),
    ("drops", "--environments 8 --missing 0.1 --causal 5 --heritability 0.25 --polygenic 0.3"),
    ("mouse", f"{_MICE} {_NULL}"),
    ("drops", f"--environments 8 --missing 0.1 {_NULL} --skew"),
    ("drops", f"--environments 8 --missing 0.1 {_NULL} {_ALIKE}"),
]


def _calls(trait: str) -> list[dict]:
    return [row for row in rows_by_trait(str(FOLDER / "bits.loci.parquet"))[trait] if row["probability"] >= SURE]


def _trial(panel: str, design: str, seed: int, joint: Score, alone: Score, equal: list[float]) -> None:
    """Adds to the scores, and to the p-values of heterogeneity of loci with the same effect everywhere."""
    bits("simulate", "--bfile", panel, *design.split(), "--seed", seed, "--out", "trial")
    truth, flags = Truth(FOLDER / f"{panel}.bed", FOLDER / "trial"), ["--bfile", panel, "--pheno", "trial.pheno.tsv"]
    with (FOLDER / "trial.causal.tsv").open() as file:
        is_same = np.array(
            [row["kind"] == "same" for row in csv.DictReader(file, delimiter="\t") if row["trait"] == "e0"]
        )
    bits("loci", *flags, "--joint")
    calls, sets = _calls("joint"), rows_by_trait(str(FOLDER / "bits.credible.parquet"))["joint"]
    joint.add_calls(truth, "e0", leads := [call["marker_index"] for call in calls])
    joint.add_sets(truth, "e0", calls, sets)
    for call, tags in zip(calls, truth.r2(leads, truth.causal["e0"]) >= TAGS, strict=True):
        equal += [call["p_heterogeneity"]] * bool(tags.any() and is_same[tags].all())
    if truth.causal["e0"]:
        bits("loci", *flags)
        alone.add_calls(truth, "e0", [call["marker_index"] for trait in truth.causal for call in _calls(trait)])


def trials() -> None:
    panels = at_hand("drops")
    header("Panel", "Trial", "True calls", "False calls", "Sets that cover; median size", "Alone: true", "Unequal")
    for number, (panel, design) in enumerate(_DESIGNS):
        joint, alone, equal = Score(_TRIALS), Score(_TRIALS), []
        for seed in range(_TRIALS * (panel in panels)):
            _trial(panel, design, 1000 * (SEED + number) + seed, joint, alone, equal)
        if panel in panels:
            unequal = f"{sum(p < 0.05 for p in equal)} of {len(equal)}"
            line(panel, f"`{design}`", *joint.cells()[:3], alone.cells()[0], unequal)


def environments() -> None:
    if "soynam" in at_hand("soynam"):
        yields = Path(os.environ["BITS_TEST_DATA"], "soynam", "soynam.yield.tsv").absolute()
        run = partial(bits, "loci", "--bfile", "soynam", "--pheno", yields)
        joint, alone = in_turn(partial(run, "--joint"), run, rounds=int(os.environ.get("BITS_BENCH_ROUNDS", "3")))
        against("`loci --joint` on the 18 environments of `soynam`", joint, "the traits alone", alone.seconds, 1.5)
