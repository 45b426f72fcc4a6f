import numpy as np
import pytest
from scipy import sparse

import bits_cli


@pytest.fixture
def selector(extra):
    extra("sklearn")
    from bits_cli.sklearn import BitsSelector

    return BitsSelector


@pytest.mark.filterwarnings("ignore")
def test_check_estimator(selector):
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(selector(), on_fail=None)
    assert len(results) > 30
    assert {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"} == {}


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_a_pipeline_keeps_the_screened_columns(selector, panel, convert):
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    calls, grid = np.nan_to_num(panel.calls), {"bitsselector__lambdas": [0.5, "n/10"]}
    y = calls[:, :3].sum(axis=1) + np.random.default_rng(1).normal(size=len(calls)) / 3
    search = GridSearchCV(make_pipeline(selector(w=0.4), Ridge()), grid, cv=3).fit(convert(calls), y)
    fitted = search.best_estimator_[0]
    expected = bits_cli.screen(calls, y, lambdas=fitted.lambdas, w=0.4).screened["marker_index"]
    assert fitted.get_support(indices=True).tolist() == sorted(expected.to_pylist())
    assert sparse.issparse(fitted.transform(convert(calls))) == sparse.issparse(convert(calls))
    assert search.best_score_ > 0.3


def test_an_unknown_keyword(selector):
    with pytest.raises(TypeError, match="lamda"):
        selector(lamda=1)
