"""`--weights`, against dense fits with V = W⁻¹ + τK."""

import numpy as np
import pytest

from bits_cli.workflows.cv.splits import SplitOptions
from tests.data import Panel, polygenic_trait, related_calls, write_table
from tests.reference_mixed import Mixed
from tests.running import assert_same_paths


@pytest.fixture
def uneven():
    rng = np.random.default_rng(2)
    calls, weights, age = related_calls(rng, 180, 90, 0.02), rng.choice([1.0, 2, 12], 180), rng.normal(size=180)
    y = polygenic_trait(rng, calls, 2, 0.65, 0.35)[0] + age + 4 * rng.normal(size=180) / np.sqrt(weights)
    panel = Panel.of(calls, y)
    panel.write_bed("geno")
    panel.write_columns("p.tsv", y=y, age=age, plots=weights)
    panel.weights, panel.age, panel.dense = weights, age, Mixed(calls, y, age[:, None], weights=weights)
    return panel


@pytest.fixture
def weighted(bits, uneven):
    files = "--bfile", "geno", "--pheno", "p.tsv", "--covar-name", "age"
    return lambda command, *flags: bits(command, *files, "--weights", "plots", *flags)


@pytest.mark.parametrize("kinship", ["markers", "none"])
def test_loci_effects_scan_and_predictions(bits, weighted, uneven, kinship):
    run, dense = weighted("loci", "--kinship", kinship, "--ranks", "never", "--scan"), uneven.dense
    [entry], model = run.about("loci")["traits"], run.column("loci", "marker_index")
    expected, h = dense.loci(None if kinship == "markers" else 0), entry["h"] or 0
    assert model
    assert sorted(model) == sorted(expected.loci)
    assert entry["log_posterior"] == pytest.approx(expected.log_posterior, abs=1e-3)
    assert h == pytest.approx(dense.heritability(model) if kinship == "markers" else 0, abs=1e-4)
    for row in run.rows("loci"):
        mass = np.exp(list(expected.loci[row["marker_index"]].values())).sum()
        assert row["probability"] == pytest.approx(mass / (1 + mass), abs=2e-3)
    effects, errors = dense.least_squares(model, h)
    assert np.abs(run.column("loci", "effect")) == pytest.approx(np.abs(effects), rel=1e-5)
    assert run.column("loci", "se") == pytest.approx(errors, rel=1e-5)
    alone = [dense.least_squares([j], entry["h_before"] or 0)[1][0] for j in range(5)]
    assert run.column("scan", "se")[:5] == pytest.approx(alone, rel=1e-5)
    rows = bits("predict", "--model", "bits", "--bfile", "geno", "--covar", "p.tsv").rows("predictions")
    mean, deviation = dense.predict(model, h, entry["lambda"], uneven.calls, uneven.age[:, None])
    assert [row["prediction"] for row in rows] == pytest.approx(mean, rel=1e-6)
    assert np.median([row["upper"] - row["prediction"] for row in rows] / deviation) == pytest.approx(1.96, rel=0.05)


@pytest.mark.parametrize("source", ["markers", "products", "file"])
def test_the_iterative_solver(weighted, uneven, monkeypatch, source):
    exact, flags = weighted("loci"), ["--solver", "iterative"]
    if source == "products":
        monkeypatch.setattr("bits_cli.cohorts.cohort.most_formed", lambda _: 0)
    if source == "file":
        write_table(
            "k.tsv",
            [["IID", *uneven.iids], *([iid, *row] for iid, row in zip(uneven.iids, uneven.dense.k, strict=True))],
        )
        flags += ["--kinship", "k.tsv"]
    run = weighted("loci", *flags)
    assert run.column("loci", "snp") == exact.column("loci", "snp")
    for key in ("h_before", "h"):
        assert run.about("loci")["traits"][0][key] == pytest.approx(exact.about("loci")["traits"][0][key], abs=0.005)
    assert run.column("loci", "se") == pytest.approx(exact.column("loci", "se"), rel=0.01)


@pytest.mark.parametrize("h", [0, 0.4])
def test_a_screen_adds_the_most_probable_marker(weighted, uneven, h):
    flags = ["--kinship", "markers", "--polygenic", h] * bool(h)
    run, model = weighted("screen", "--lambda", 3, "--stop", "size", "--max-size", 3, *flags), []
    for row in run.rows("trace")[1:]:
        deviances = [np.inf if j in model else uneven.dense._deviance([*model, j], h)(3) for j in range(90)]
        model.append(int(np.argmin(deviances)))
        gain = (uneven.dense._deviance([], h)(3) - min(deviances)) / 2 + len(model) * np.log(0.1 / 0.9)
        assert (row["marker_index"], row["log_posterior"]) == (model[-1], pytest.approx(gain, abs=1e-6))


def test_cross_validation_fits_with_the_weights(weighted, uneven):
    run, errors = weighted("cv", "--methods", "bits,gblup", "--folds", 3, "--lambda", 30), []
    for test in SplitOptions(None, None, 3, 1).test_sets(np.arange(180), None):
        train = np.setdiff1d(np.arange(180), test)
        dense = Mixed(uneven.calls[train], uneven.y[train], uneven.age[train, None], weights=uneven.weights[train])
        mean, _ = dense.predict([], dense.heritability(), 1, uneven.calls[test], uneven.age[test, None])
        errors.append(np.mean(np.square(mean - uneven.y[test])))
    assert [row["mspe"] for row in run.rows("cv") if row["method"] == "GBLUP"] == pytest.approx(errors, rel=1e-4)
    assert "model-averaged" not in run.column("cv", "estimator")


def test_replicates_weighted_rows_and_a_column_of_covariates_agree(bits, uneven):
    def screen(table, *flags):
        return bits("screen", "--bfile", "geno", "--pheno", table, "--lambda", 30, *flags)

    means = screen("p.tsv", "--pheno-name", "y", "--weights", "plots")
    lines = list(zip(uneven.iids, uneven.y, uneven.weights.astype(int), strict=True))
    write_table(
        "rows.tsv", [["IID", "y"], *([iid, y + k - (count - 1) / 2] for iid, y, count in lines for k in range(count))]
    )
    assert "pass --weights replicates" in screen("rows.tsv", "--average-replicates").err
    assert_same_paths(screen("rows.tsv", "--average-replicates", "--weights", "replicates"), means, tolerance=1e-6)
    halves = [
        row for iid, y, count in lines for row in ([iid, "s1", y + 3, count / 4], [iid, "s2", y - 1, 3 * count / 4])
    ]
    write_table("halves.tsv", [["IID", "site", "y", "w"], *halves])
    for flags in ([], ["--adjust-for", "site"]):
        assert_same_paths(screen("halves.tsv", "--average-replicates", "--weights", "w", *flags), means, tolerance=1e-6)
    uneven.write_columns("w.tsv", w=uneven.weights * 1e-200)
    assert_same_paths(screen(uneven.write_columns("y.tsv", y=uneven.y), "--covar", "w.tsv", "--weights", "w"), means)


def test_each_trait_of_a_long_table_has_its_own_weights(bits, uneven):
    rows = [
        [iid, name, y, w if name == "a" else 1]
        for name in "ab"
        for iid, y, w in zip(uneven.iids, uneven.y, uneven.weights, strict=True)
    ]
    write_table("long.tsv", [["IID", "trait", "value", "w"], *rows])
    run = bits(
        "loci",
        "--bfile",
        "geno",
        "--pheno",
        "long.tsv",
        "--trait-column",
        "trait",
        "--value-column",
        "value",
        "--weights",
        "w",
        "--ranks",
        "never",
    )
    expected = [Mixed(uneven.calls, uneven.y, weights=own).heritability() for own in (uneven.weights, None)]
    assert [entry["h_before"] for entry in run.about("loci")["traits"]] == pytest.approx(expected, abs=1e-4)


def test_bad_weights(weighted, uneven):
    def with_first(weight):
        uneven.write_columns("p.tsv", y=uneven.y, age=uneven.age, plots=[weight, *uneven.weights[1:]])
        return weighted("screen")

    for absent in (0, np.nan):
        run = with_first(absent)
        assert (run.column("screened", "n")[0], "1 row left out" in run.err) == (179, True)
    with_first(-1).refused("line 2", "negative")
    with_first("many").refused("line 2")
    with_first(1e9).refused("'L0x'", "median weight")
    assert "may decide the result" in with_first(1e3).err
    weighted("screen", "--method", "holp").refused("--weights")
    weighted("cv", "--methods", "holp").refused("--weights")
    weighted("loci", "--family", "binomial").refused("--weights")
    weighted("loci", "--pheno-name", "plots").refused("also named")
    weighted("loci", "--weights", "plot").refused("'plot'")
    weighted("loci", "--weights", "replicates").refused("--average-replicates")
