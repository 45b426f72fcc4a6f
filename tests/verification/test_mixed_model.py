"""Kinship, principal components and scores against PLINK 2, and h against GEMMA."""

from pathlib import Path

import numpy as np
import pytest

from tests.data import Panel
from tests.running import assert_same_paths


def test_h_of_the_mouse_trait_is_gemmas(bits, mouse):
    [path] = bits("screen", "--bed", mouse, "--kinship", "markers", "--lambda", "p/n").about()["paths"]
    assert path["h"] == pytest.approx(0.6098, abs=0.001)


def test_components_are_plinks_even_with_missing_calls(bits, families, plink2):
    plink2("--bfile", "kin", "--pca", 4, "--out", "pca")
    theirs = bits("screen", "--bfile", "kin", "--covar", "pca.eigenvec", "--out", "theirs")
    assert_same_paths(bits("screen", "--bfile", "kin", "--pcs", 4), theirs, tolerance=1e-3)


def test_plinks_relationship_files(bits, families, plink2):
    plink2("--bfile", "kin", "--make-rel", "square", "--out", "k")
    plink2("--bfile", "kin", "--make-grm-bin", "--out", "k")
    text, binary = (
        bits("screen", "--bfile", "kin", "--kinship", name, "--out", name) for name in ("k.rel", "k.grm.bin")
    )
    assert_same_paths(text, binary, tolerance=1e-3)


@pytest.mark.parametrize("flags", [(), ("--pcs", 3)])
def test_plinks_scores_are_the_predictions(bits, plink2, flags):
    panel = Panel.related(missing=0)
    panel.write_bed("kin")
    second = np.where(np.arange(150) % 3, Panel.related(missing=0, causal=2).y, np.nan)
    bits("loci", "--bfile", "kin", "--pheno", panel.write_columns("p.tsv", a=panel.y, b=second), *flags)
    predicted = bits("predict", "--model", "bits", "--bfile", "kin").column("predictions", "prediction")
    plink2("--bfile", "kin", "--score", "bits.score.tsv", "header-read", "cols=scoresums", "--score-col-nums", "3-4")
    scores = np.array([line.split()[-2:] for line in Path("plink2.sscore").read_text().splitlines()[1:]], dtype=float)
    assert np.ptp(np.reshape(predicted, (2, 150)) - scores.T, axis=1) == pytest.approx([0, 0], abs=1e-3)
