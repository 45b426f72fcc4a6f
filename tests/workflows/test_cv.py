from functools import partial

import numpy as np
import pytest

from bits_cli.workflows.cv.splits import SplitOptions
from tests import reference
from tests.data import Panel


def test_a_split_equals_the_reference_on_its_training_samples(bits, panel):
    run = bits(
        "cv", "--bfile", "geno", "--splits", 1, "--test-size", 15, "--seed", 3, "--lambda", "p/n,9", "--maf", 0.2
    )
    [test] = SplitOptions(1, 15, seed=3).test_sets(np.arange(61))
    y, calls = panel.y.copy(), panel.calls.copy()
    y[test] = np.nan
    calls[:, np.abs(np.nanmean(calls[~np.isnan(y)], axis=0) - 1) > 0.6] = 0
    dense = reference.prepare(calls, y)
    paths = [reference.greedy(dense, partial(reference.log_posterior, dense, penalty=v), 15) for v in (dense.p / 46, 9)]
    first, second = (model[: reference.pp_size(scores)] for model, scores in paths)
    union = list({*first, *second})
    holp, forward = (
        np.argsort(-reference.ranking_scores(dense, "holp")).tolist(),
        reference.forward_regression(dense, 22),
    )
    models = {
        "BITS(p/n)": first,
        "BITS(9)": second,
        "UBITS": union,
        "HOLP(eBIC)": holp[: reference.ebic_size(dense, holp)],
        "HOLP(union)": holp[: len(union)],
        "FR(eBIC)": forward[: reference.ebic_size(dense, forward)],
        "FR(union)": forward[: len(union)],
    }
    new = np.nan_to_num(calls[test][:, dense.index] - dense.mean) / dense.deviation
    rows = {(row["method"], row["estimator"]): row for row in run.rows("cv")}
    assert len(rows) == 21
    for method, model in models.items():
        own, prior = reference.prepare(calls[:, dense.index[model]], y), (46 / dense.p**2, 46**0.5 / dense.p)
        averaged = reference.averaged_prediction(
            own, *reference.all_models(own, *prior), prior[0], calls[test][:, dense.index[model]]
        )
        predictions = {
            "least-squares": new[:, model] @ reference.ridge(dense, model, 0)[0],
            "ridge": new[:, model] @ reference.ridge(dense, model, 9 if method == "BITS(9)" else dense.p / 46)[0],
            "model-averaged": averaged[0],
        }
        for estimator, predicted in predictions.items():
            row = rows[method, estimator]
            assert (row["model_size"], row["n_train"], row["n_test"]) == (len(model), 46, 15)
            assert row["mspe"] == pytest.approx(np.mean((np.nanmean(y) + predicted - panel.y[test]) ** 2), rel=1e-4)
            assert row["correlation"] == pytest.approx(np.corrcoef(predicted, panel.y[test])[0, 1], abs=1e-4)


def test_a_permuted_trait_is_not_predicted(bits):
    panel = Panel.random(n=400, p=2000, causal=5)
    panel.write_bed("geno")
    panel.write_columns("p.tsv", real=panel.y, permuted=np.random.default_rng(1).permutation(panel.y))
    flags = "--folds", 3, "--methods", "bits", "--lambda", "p/n", "--stop", "size", "--max-size", 10
    rows = bits("cv", "--bfile", "geno", "--pheno", "p.tsv", *flags).rows("cv")
    real, permuted = ([row["correlation"] for row in rows if row["trait"] == name] for name in ("real", "permuted"))
    assert np.mean(real) > 0.7
    assert abs(np.mean(permuted)) < 0.1  # Two standard errors. Screening on all samples would give 0.45.


def test_folds_test_each_sample_once():
    rows = np.arange(5, 28)
    assert sorted(np.concatenate(SplitOptions(folds=4).test_sets(rows))) == rows.tolist()


@pytest.mark.parametrize(
    "flags", [["--folds", 3, "--splits", 2], ["--test-size", 1.5], ["--test-size", 60], ["--methods", "sis"]]
)
def test_impossible_requests_are_refused(bits, panel, flags):
    bits("cv", "--bfile", "geno", *flags).refused(flags[0])
