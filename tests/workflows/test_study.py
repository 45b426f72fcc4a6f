from functools import partial

import numpy as np
import pytest

from bits_cli.simulation.designs import draw
from tests import reference


def test_the_tables_equal_the_reference(bits):
    run = bits("study", "--n", 20, "--p", 40, "--designs", "cs", "--replicates", 4, "--threads", 1)
    kept, effects = {}, []
    for number in range(4):
        data = draw("cs", 20, 40, np.random.default_rng([1, 1, number]))
        dense = reference.prepare(data.x.T, data.y)
        path, scores = reference.greedy(dense, partial(reference.log_posterior, dense, penalty=2, w=0.5), 20)
        holp, sis = (np.argsort(-reference.ranking_scores(dense, method)).tolist() for method in ("holp", "sis"))
        forward = reference.forward_regression(dense, 18)
        models = {"BITS1(n)": path, "BITS1(PP)": path[: reference.pp_size(scores)], "HOLP(n)": holp[:20]}
        models |= {"SIS(eBIC)": sis[: reference.ebic_size(dense, sis)], "FR(n-2)": forward}
        for method, model in models.items():
            kept.setdefault(method, []).append(model)
        effects.append(np.abs(data.effects))
    rows = {row["method"]: row for row in run.rows("study")}
    assert len(rows) == 14
    for method, models in kept.items():
        found = np.array([np.isin(np.arange(9), model) for model in models])
        assert rows[method]["tpr"] == pytest.approx(100 * found.mean())
        assert rows[method]["tpr_se"] == pytest.approx(100 * found.mean(axis=1).std(ddof=1) / 2)
        assert rows[method]["median_size"] == np.median([len(model) for model in models])
        [large] = [row for row in run.rows("detection") if (row["method"], row["effect_above"]) == (method, 1)]
        assert large["detected"] == pytest.approx(100 * found[np.array(effects) > 1].mean())
    assert all(text in run.out for text in ("True positive rate", "Median model size", "size of effect", "UBITS(PP)"))


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_cores(bits):
    flags = "study", "--n", 20, "--p", 30, "--designs", "ind,spur", "--replicates", 2
    assert bits(*flags, "--threads", 2).rows("study") == bits(*flags, "--threads", 1).rows("study")


def test_posterior_mass_coverage_against_all_models(bits):
    run = bits("study", "--n", 10, "--p", 12, "--designs", "ind", "--replicates", 1, "--pmc")
    data = draw("ind", 10, 12, np.random.default_rng([1, 0, 0]))
    dense = reference.prepare(data.x.T, data.y)
    path = set(reference.greedy(dense, partial(reference.log_posterior, dense, penalty=1.2), 10)[0])
    models, weights = reference.all_models(dense, 1.0, 0.5)
    coverage = {row["method"]: row["pmc"] for row in run.rows("study")}
    assert coverage["BITS1(n)"] == pytest.approx(100 * weights @ [set(model) <= path for model in models], abs=3)
    assert coverage["UBITS(n)"] >= coverage["BITS1(n)"] >= coverage["BITS1(PP)"]
