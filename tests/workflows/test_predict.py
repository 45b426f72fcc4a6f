from dataclasses import replace

import numpy as np
import pytest

from tests import reference
from tests.data import Panel, random_calls, write_table


@pytest.fixture
def new(bits):
    """Twenty new samples, and a model of sixty others under the prefix `model`."""
    everyone = Panel.random(n=80, p=8, missing=0.05)
    everyone.take(slice(60)).write_bed("old")
    everyone.take(slice(60, None)).write_bed("new")
    bits("refine", "--bfile", "old", "--lambda", 0.5, "--w", 0.3, "--out", "model")
    return everyone.take(slice(60, None))


@pytest.fixture
def predict(bits):
    return lambda *flags: bits("predict", "--model", "model", *(flags or ["--bfile", "new"]))


def test_predictions_and_intervals_equal_the_reference(predict, new):
    old = Panel.random(n=80, p=8, missing=0.05).take(slice(60))
    dense = reference.prepare(old.calls, old.y)
    mean, variance = reference.averaged_prediction(dense, *reference.all_models(dense, 0.5, 0.3), 0.5, new.calls)
    run = predict()
    assert run.column("predictions", "iid") == new.iids
    assert run.column("predictions", "prediction") == pytest.approx(old.y.mean() + mean, abs=1e-4)
    is_whole = ~np.isnan(new.calls).any(axis=1)
    for column, sign in (("lower", -1), ("upper", 1)):
        margin = sign * (np.array(run.column("predictions", column)) - old.y.mean() - mean)
        assert margin[is_whole] == pytest.approx(1.959964 * np.sqrt(variance[is_whole]), abs=1e-4)
        assert (margin[~is_whole] > 1.959964 * np.sqrt(variance[~is_whole])).all()
    assert f"{np.isnan(new.calls).sum()} missing calls" in run.err


def test_markers_are_matched_by_id_and_swapped_alleles_corrected(predict, new):
    expected = predict().column("predictions", "prediction")
    turned = new.take(columns=slice(None, None, -1))
    replace(turned, calls=2 - turned.calls).write_bed("new")
    write_table("new.bim", [[*row[:4], "G", "A"] for row in turned.bim_rows()])
    assert predict().column("predictions", "prediction") == pytest.approx(expected)
    assert predict("--hapmap", new.write_hapmap("n.hmp")).column("predictions", "prediction") == pytest.approx(expected)


def test_absent_markers_and_other_alleles_are_never_guessed(predict, new):
    fewer = new.take(columns=slice(1, None))
    fewer.write_bed("new")
    write_table("new.bim", [[*row[:4], "C" if row[1] == "snp5" else "A", "G"] for row in fewer.bim_rows()])
    predict().refused("1 are absent ('snp0')", "other alleles", "'snp5'", "--allow-absent")
    allowed = predict("--bfile", "new", "--allow-absent")
    assert "Warning" in allowed.err
    new.calls[:, [0, 5]] = np.nan
    new.write_bed("new")
    assert allowed.rows("predictions") == predict().rows("predictions")


def test_covariates(bits, predict):
    everyone = Panel.random(n=90, p=8)
    age, site = np.arange(90.0) % 11 + everyone.calls[:, 1], np.array(["a", "b", "c"] * 30, dtype=object)
    everyone.y += 3 * age + 5 * (site == "b")
    everyone.take(slice(70)).write_bed("old")
    everyone.take(slice(70, None)).write_bed("new")
    fixed = np.column_stack([np.ones(90), age, site == "b", site == "c", everyone.calls])
    site[-1], age[-2] = "unseen", np.nan
    everyone.write_columns("c.tsv", age=age, site=site)
    # With this prior every marker is in the model, and unshrunk: it is least squares.
    prior = "--lambda", 1e-8, "--w", 1 - 1e-13
    bits("refine", "--bfile", "old", "--covar", "c.tsv", "--condition", "snp2", *prior, "--out", "model")
    predict().refused("'age', 'site'", "--covar")
    run = predict("--bfile", "new", "--covar", "c.tsv")
    expected = fixed[70:88] @ np.linalg.lstsq(fixed[:70], everyone.y[:70], rcond=None)[0]
    assert run.column("predictions", "prediction") == pytest.approx([*expected, None, None], abs=1e-4)
    assert "2 of 20 samples" in run.err


@pytest.mark.slow
def test_intervals_cover_95_percent_of_values_from_the_model(bits, predict):
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        calls = random_calls(rng, 900, 60)
        effects = (rng.random(60) < 0.1) * rng.normal(size=60) / 2  # w = 0.1 and λ = 4.
        y = 10 + (calls - calls.mean(axis=0)) / calls.std(axis=0) @ effects + rng.normal(size=900)
        everyone = replace(Panel.random(n=900, p=60), calls=calls, y=y)
        everyone.take(slice(300)).write_bed("old")
        everyone.take(slice(300, None)).write_bed("new")
        bits("refine", "--bfile", "old", "--lambda", 4, "--w", 0.1, "--out", "model")
        rows = predict().rows("predictions")
        covered += [row["lower"] < value < row["upper"] for row, value in zip(rows, y[300:], strict=True)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_markers_without_ids_are_matched_by_position(predict, new):
    expected = predict().rows("predictions")
    turned = new.take(columns=slice(None, None, -1))
    turned.write_bed("new")
    write_table("new.bim", [[f"chr{row[0]}", ".", *row[2:]] for row in new.bim_rows()[::-1]])
    assert predict().rows("predictions") == expected


def test_the_other_strand(bits, predict, new):
    def relabel(prefix, alleles):
        write_table(f"{prefix}.bim", [[*row[:4], *pair] for row, pair in zip(new.bim_rows(), alleles, strict=True)])

    relabel("old", ["AT", "CG", *["AG"] * 6])
    bits("refine", "--bfile", "old", "--lambda", 0.5, "--w", 0.3, "--out", "model")
    relabel("new", ["AT", "CG", *["AG"] * 6])
    expected = predict().rows("predictions")
    relabel("new", ["TA", "GC", *["TC"] * 6])
    run = predict()
    assert (run.rows("predictions"), "other strand" in run.err) == (expected, True)
    relabel("new", ["TA", "GC", *["TC"] * 3, *["AG"] * 3])
    predict().refused("2 are A/T or C/G", "both strands")


def test_a_model_remembers_its_coding(bits, predict):
    panel = Panel.random(n=200, p=8)
    panel.calls[0] = [0, 1] * 4

    def matrix(calls):
        rows = ([iid, *row] for iid, row in zip(panel.iids, calls, strict=False))
        return "--matrix", write_table("m.txt", [["id", *panel.snps], *rows])

    bits("refine", *matrix(panel.calls), "--pheno", panel.write_columns("p.tsv", y=panel.y), "--out", "model")
    expected = predict(*matrix(panel.calls)).rows("predictions")[0]
    assert predict(*matrix(panel.calls[:1])).rows("predictions") == [pytest.approx(expected)]
    inbred = 2 * (panel.calls > 0)
    assert predict(*matrix(inbred // 2)).rows("predictions") == predict(*matrix(inbred)).rows("predictions")
