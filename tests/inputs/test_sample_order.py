"""Whatever the order and the names in each file, a sample keeps its own data."""

import contextlib
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data import Panel, seeds, write_table
from tests.readers.test_kinship import FORMS
from tests.reference_mixed import kinship
from tests.running import assert_same_paths

pytestmark = pytest.mark.slow

N = 48
PANEL = Panel.related(n=N, p=60)
K = (kinship(PANEL.calls) + 0.1 * np.eye(N)).round(5)
COVARIATE = np.random.default_rng(3).normal(size=N).round(3)
SCREEN = ["screen", "--lambda", 5, "--stop", "size", "--max-size", 4, "--polygenic", 0.5]
NAMES = {
    "words": [f"s{row}" for row in range(N)],
    "from 0": [str(row) for row in range(N)],
    "from 1": [str(row + 1) for row in range(N)],
    "like R's columns": [f"V{row + 1}" for row in range(N)],
    "long numbers": [str(70_000 + 13 * row) for row in range(N)],
}


def write_genotypes(form, panel):
    if form == "bed":
        return ["--bed", panel.write_bed("g")]
    if form == "vcf":
        return ["--vcf", panel.write_vcf("g.vcf")]
    np.save("g.npy", panel.calls)
    markers = write_table("g.bim", panel.bim_rows())
    return ["--matrix", "g.npy", "--markers", markers, "--samples", write_table("g.txt", zip(panel.iids))]


def write_all(names, rows, genotypes="bed", form="labelled"):
    """`rows` has the samples of the genotypes, the phenotypes, the covariates, the kinship and --keep."""
    panel, (typed, measured, covered, related, kept) = replace(PANEL, iids=list(names)), rows
    return [
        *write_genotypes(genotypes, panel.take(typed)),
        *("--pheno", panel.take(measured).write_columns("y.tsv", y=PANEL.y[measured])),
        *("--covar", panel.take(covered).write_columns("c.tsv", c=COVARIATE[covered])),
        *("--kinship", FORMS[form](K[np.ix_(related, related)], panel.take(related).iids)),
        *("--keep", write_table("keep.txt", zip(panel.take(kept).iids))),
    ]


@given(
    seed=seeds,
    naming=st.sampled_from(list(NAMES)),
    genotypes=st.sampled_from(["bed", "vcf", "matrix"]),
    form=st.sampled_from(list(FORMS)),
    drops=st.lists(st.integers(0, 3), min_size=5, max_size=5),
    is_sorted=st.booleans(),
)
def test_shuffled_renamed_and_dropped_samples(bits, seed, naming, genotypes, form, drops, is_sorted):
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(N)
    rows = [rng.permutation(N)[drop:] for drop in drops]
    if is_sorted:  # Numeric IDs in the kinship then look like row numbers.
        rows[3] = np.argsort(numbers)[: len(rows[3])]
    shared = sorted(set.intersection(*map(set, rows)))
    with tempfile.TemporaryDirectory(dir=".") as folder, contextlib.chdir(folder):
        run = bits(*SCREEN, *write_all(np.array(NAMES[naming])[numbers].tolist(), rows, genotypes, form))
    if run.code and naming not in ("words", "long numbers"):
        run.refused("row numbers")
    else:
        assert_same_paths(run, bits(*SCREEN, *write_all(PANEL.iids, [shared] * 5)), tolerance=1e-4)


@pytest.mark.parametrize("genotypes", ["bed", "vcf", "matrix"])
@pytest.mark.parametrize("measured", [[], [5], [5, 5]])
def test_a_repeated_name_matters_only_if_it_is_analysed(bits, genotypes, measured):
    others = [row for row in range(N) if row != 5]
    expected = bits(*SCREEN, *write_all(PANEL.iids, [others] * 5), "--out", "without")
    flags = write_all(PANEL.iids, [[*range(N), 5], others + measured, *[list(range(N))] * 3], genotypes)
    if measured:
        bits(*SCREEN, *flags).refused("more than once", "L5x", "--remove")
        flags += ["--remove", write_table("remove.txt", [["L5x"]])]
    assert_same_paths(bits(*SCREEN, *flags), expected)


def test_a_list_keeps_a_first_line_that_matches_only_loosely(screen, panel):
    keep = write_table("keep.txt", zip([panel.iids[0].lower(), *panel.iids[1:30]]))
    assert screen("--keep", keep, "--loose-ids").about()["paths"][0]["n"] == 30
