import numpy as np
import pytest

from tests import reference
from tests.data import write_table
from tests.running import assert_same_paths

SHORT = "--lambda", 1, "--stop", "size", "--max-size", 5


@pytest.fixture
def age():
    return np.random.default_rng(9).uniform(1, 9, 61).round(3)


def assert_adjusted_for(run, panel, covariates):
    dense = reference.prepare(panel.calls, panel.y, np.column_stack(covariates).astype(float))
    model, scores = reference.greedy(dense, lambda model: reference.log_posterior(dense, model, 1.0), 5)
    assert run.column("trace", "marker_index")[1:] == model
    assert run.column("trace", "log_posterior") == pytest.approx(scores)
    assert run.about()["paths"][0]["df"] == dense.df


def test_numbers_categories_and_known_markers(screen, panel, age):
    age[5], site = np.nan, np.array(["north", "south", "east"] * 21)[:61]
    panel.write_columns("c.tsv", age=age, site=site)
    known = panel.calls[:, np.isnan(panel.calls).any(axis=0).argmax()]
    name = f"snp{np.isnan(panel.calls).any(axis=0).argmax()}"
    run = screen("--covar", "c.tsv", "--condition", name, *SHORT)
    imputed = np.nan_to_num(known, nan=np.nanmean(np.delete(known, 5)))
    assert_adjusted_for(run, panel, [age, site == "north", site == "south", imputed])
    assert "1 with 'age' missing" in run.log


def test_covariates_from_the_phenotype_table_are_not_traits(screen, panel, age):
    block = np.arange(61) % 3
    panel.write_columns("p.tsv", age=age, height=panel.y, block=block)
    run = screen("--pheno", "p.tsv", "--covar-name", "age,block", "--categorical", "block", *SHORT)
    assert_adjusted_for(run, panel, [age, block == 1, block == 2])


def test_redundant_columns_are_dropped_by_name(screen, panel, age):
    q1, q2 = age / 20, age[::-1] / 20
    run = screen("--covar", panel.write_columns("c.tsv", one=[1] * 61, Q1=q1, Q2=q2, Q3=1 - q1 - q2, again=q1), *SHORT)
    assert_adjusted_for(run, panel, [q1, q2])
    assert "'one', 'Q3', 'again'" in run.err


def test_gemma_s_covariates_have_no_ids(screen, panel, age):
    run = screen("--covar", write_table("c.txt", [[1, value] for value in age], " "))
    assert all(word in run.err for word in ("paired by row order", "Redundant", "COVAR1"))
    assert_same_paths(run, screen("--covar", panel.write_columns("c.tsv", age=age)))


def test_covariates_that_leave_nothing_are_refused(screen, panel):
    screen("--covar", panel.write_columns("c.tsv", copy=2 * panel.y)).refused("explain it completely")
    screen("--covar", panel.write_columns("c.tsv", plot=[f"p{row}" for row in range(61)])).refused("61 categories")


def test_a_misspelt_category_is_noticed(screen, panel):
    run = screen("--covar", panel.write_columns("c.tsv", site=["north", "south"] * 30 + ["North"]))
    assert "only one sample is in 'North'" in run.err
