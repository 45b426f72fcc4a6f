import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import bits_cli
from tests.annotation_files import random_genes, write_annotation
from tests.data import write_table
from tests.reference_mixed import kinship
from tests.running import files_here


@pytest.fixture
def pd(extra):
    extra("pandas")
    import pandas

    return pandas


def test_the_public_names():
    assert bits_cli.__all__ == ["InputError", "LociResult", "ScreenResult", "__version__", "loci", "screen"]


@pytest.mark.parametrize("path", ["geno.bed", "geno"])
def test_a_path_gives_the_tables_of_the_command(clean, path):
    screened, trace = bits_cli.screen(path, "pheno.tsv")
    assert screened.equals(clean.table("screened"))
    assert trace.equals(clean.table("trace"))


@pytest.mark.parametrize("convert", [np.array, np.ma.masked_invalid, sparse.csc_matrix, sparse.coo_array])
def test_arrays_give_the_same_path_and_are_left_alone(panel, clean, convert):
    before = panel.calls.copy(), panel.y.copy()
    trace = bits_cli.screen(convert(panel.calls), panel.y).trace
    assert trace["marker_index"].to_pylist() == clean.column("trace", "marker_index")
    assert trace["log_posterior"].to_pylist() == pytest.approx(clean.column("trace", "log_posterior"))
    assert np.array_equal(panel.calls, before[0], equal_nan=True)
    assert np.array_equal(panel.y, before[1])


def test_keywords_mean_what_the_flags_do(screen, panel):
    covariates = {"age": np.arange(61.0) % 7, "site": ["a", "b"] * 30 + ["a"]}
    flags = "--lambda", "0.5,p/n", "--expected-hits", 3, "--stop", "ebic", "--maf", 0.15
    run = screen("--pheno", "pheno.tsv", "--covar", panel.write_columns("c.tsv", **covariates), *flags)
    options = {"lambdas": [0.5, "p/n"], "expected_hits": 3, "stop": "ebic", "maf": 0.15}
    assert bits_cli.screen("geno", {"height": panel.y}, covariates=covariates, **options).trace.equals(
        run.table("trace")
    )


def test_errors_and_warnings(panel):
    with pytest.raises(bits_cli.InputError, match="61 samples"):
        bits_cli.screen(panel.calls, panel.y[1:])
    with pytest.warns(UserWarning, match="size cap") as caught:
        bits_cli.screen(panel.calls, panel.y, max_size=1)
    assert {warning.filename for warning in caught} == {__file__}
    assert not any("--" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"w": 0.1, "expected_hits": 3}, "expected_hits"),
        ({"stop": "soon"}, "stop='soon'"),
        ({"loco": True}, "loco=True"),
        ({"family": "binomial", "transform": "log"}, "family='binomial'"),
        ({"lambdas": "n +"}, "lambdas"),
        ({"pcs": -1}, "pcs=-1 is not possible"),
        ({"maf": "low"}, "maf takes a number"),
        ({"report": True}, "prefix as out"),
        ({"resume": True}, "resume=True needs out"),
        ({"kinship": np.ones(61)}, "kinship has the shape"),
        ({"dosage": True}, "dosage goes with genotypes in a file"),
    ],
)
def test_errors_name_keywords(panel, options, words):
    with pytest.raises(bits_cli.InputError) as caught:
        bits_cli.screen(panel.calls, panel.y, **options)
    assert words in str(caught.value)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("name", ["screen", "loci"])
def test_every_flag_is_a_keyword(bits, name):
    flags = set(re.findall(r"^  --([a-z-]+)", bits(name, "--help").out, re.MULTILINE))
    function = getattr(bits_cli, name)
    expected = {"lambdas" if flag == "lambda" else flag.replace("-", "_") for flag in flags}
    assert set(inspect.signature(function).parameters) == expected | {"genotypes", "y", "covariates"}
    assert all(f"\n{keyword}: " in function.__doc__ for keyword in expected)
    with pytest.raises(TypeError, match="lamda"):
        function("geno", lamda=1)


def test_loci_has_every_table_and_writes_only_if_asked(loci, families):
    genes = write_annotation("g.gff3", random_genes(np.random.default_rng(1), 50))
    before = files_here()
    result = bits_cli.loci("kin.bed", scan=True, genes=genes, chr="1-2")
    assert files_here() == before
    run = loci("--scan", "--genes", genes)
    for name in ("loci", "credible", "weights", "classes", "ld", "scan", "genes"):
        assert len(run.table(name)) and getattr(result, name).equals(run.table(name)), name
    assert (len(result), result.effects) == (2, None)
    bits_cli.loci(families.calls, families.y, out="own", report=True)
    assert Path("own.html").exists() and Path("own.score.tsv").exists()


def test_the_variances_are_those_of_the_dense_model(families):
    result = bits_cli.loci(families.calls, families.y, polygenic=0.4)
    [row], n = result.variances.to_pylist(), len(families.y)
    calls = np.where(np.isnan(families.calls), np.nanmean(families.calls, axis=0), families.calls)
    design = np.column_stack([np.ones(n), calls[:, result.loci["marker_index"].to_numpy()]])
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(n) + 0.4 / 0.6 * kinship(families.calls)))
    [rss] = np.linalg.lstsq(whiten @ design, whiten @ families.y, rcond=None)[1]
    assert row["residual_variance"] == pytest.approx(rss / (n - design.shape[1]), rel=0.15)
    assert row["polygenic_variance"] / (row["polygenic_variance"] + row["residual_variance"]) == pytest.approx(0.4)
    assert (row["n"], row["h"]) == (n, 0.4)


def test_a_kinship_as_an_array_or_a_frame(loci, families, pd):
    matrix, ids = kinship(families.calls[:, ::2]), families.iids
    write_table("k.tsv", [["", *ids], *([iid, *row] for iid, row in zip(ids, matrix, strict=True))])
    expected = loci("--kinship", "k.tsv").column("loci", "effect")
    shuffled = pd.DataFrame(matrix, ids, ids).sample(frac=1, random_state=1).sample(frac=1, random_state=2, axis=1)
    assert expected != pytest.approx(loci().column("loci", "effect"))
    for given in (matrix, pd.DataFrame(matrix), shuffled, sparse.csr_array(matrix)):
        assert bits_cli.loci("kin", kinship=given).loci["effect"].to_pylist() == pytest.approx(expected, rel=1e-5)
    with pytest.raises(bits_cli.InputError, match="149"):
        bits_cli.loci("kin", kinship=matrix[1:, 1:])


def test_weights_and_joint_traits_as_arrays(loci, families):
    rng, y = np.random.default_rng(1), families.y
    traits, plots = {"a": y, "b": y + y.std() * rng.normal(size=len(y))}, rng.integers(1, 9, len(y))
    run = loci("--pheno", families.write_columns("y.tsv", **traits, plots=plots), "--weights", "plots", "--joint")
    effects = bits_cli.loci("kin", traits, weights=plots, joint=True).effects
    assert len(effects) and effects["effect"].to_pylist() == pytest.approx(run.column("effects", "effect"))


def test_an_array_takes_a_map_and_a_frame_takes_the_keywords_of_a_table(loci, families, pd):
    plots = pd.DataFrame({"line": families.iids * 2, "site": np.repeat(["a", "b"], 150)})
    plots["y"] = np.r_[families.y, families.y + 5] + np.random.default_rng(1).normal(size=300)
    plots[7:].to_csv("plots.csv", index=False)
    expected = loci("--pheno", "plots.csv", "--average-replicates", "--adjust-for", "site").table("loci")
    options = {"markers": "kin.bim", "samples": "kin.fam", "average_replicates": True, "adjust_for": "site"}
    for frame in (plots[7:], plots[7:].set_index("line")):
        found = bits_cli.loci(families.calls, frame, **options).loci
        assert len(found) and found.select(["snp", "region_end"]).equals(expected.select(["snp", "region_end"]))
        assert found["effect"].to_pylist() == pytest.approx(expected["effect"].to_pylist())


@pytest.mark.filterwarnings("error:.*no effect")
def test_missing_codes_in_arrays(families):
    y, age = np.r_[-99, families.y[1:]], np.r_[np.arange(148.0) % 7, -1, -99]
    screened = bits_cli.screen("kin", y, covariates=age, missing=-99, missing_covar=-1).screened
    assert set(screened["n"].to_pylist()) == {147}


@pytest.mark.filterwarnings("error:.*no effect")
def test_loose_ids_join_a_series(families, pd):
    y = pd.Series(families.y, [iid.upper() for iid in families.iids])[::-1]
    assert bits_cli.screen("kin", y, loose_ids=True).trace["snp"].equals(bits_cli.screen("kin").trace["snp"])


def test_the_result_predicts_as_the_command_does(bits, loci, families, pd):
    covariates = {"age": np.arange(150.0) % 7, "site": ["a", "b"] * 75}
    loci("--covar", table := families.write_columns("c.tsv", **covariates))
    expected = bits("predict", "--model", "bits", "--bfile", "kin", "--covar", table, "--level", 0.8).table(
        "predictions"
    )
    from_files = bits_cli.loci("kin", covariates=table)
    assert from_files.predict("kin.bed", table, level=0.8).equals(expected)
    assert from_files.predict("kin", pd.DataFrame(covariates, families.iids)[::-1], level=0.8).equals(expected)
    frame = pd.DataFrame(families.calls, families.iids, families.snps)
    for training, new in ((families.calls, families.calls), (frame, frame.iloc[:, ::-1])):
        found = bits_cli.loci(training, families.y, covariates=covariates).predict(new, covariates, level=0.8)
        for name in ("prediction", "lower"):
            assert found[name].to_pylist() == pytest.approx(expected[name].to_pylist(), rel=1e-3)
    with pytest.raises(bits_cli.InputError, match="needs the covariates 'age', 'site'"):
        from_files.predict("kin")
