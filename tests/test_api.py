import numpy as np
import pytest
from scipy import sparse

import bits_cli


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
    with pytest.warns(UserWarning, match="size cap"):
        bits_cli.screen(panel.calls, panel.y, max_size=1)
