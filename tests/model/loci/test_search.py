import numpy as np
import pytest
from scipy import stats

from bits_cli.model.covariance import marker_spectra
from bits_cli.model.loci.locus import Locus, inclusion
from bits_cli.model.significance import log_p_of_t
from tests.data import Panel, polygenic_trait, related_calls
from tests.engine import likelihood_of, search, with_trait


def searcher(calls, pool=10**6):
    problem = likelihood_of(calls, np.arange(len(calls)) ** 2.0)
    return lambda y: search(with_trait(problem, y), pool)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_pool_with_floors_gives_what_all_markers_give(monkeypatch, seed):
    panel = Panel.related(seed, 400, 2000, causal=5, major=0.5)
    whole = searcher(panel.calls)(panel.y)
    monkeypatch.setattr(marker_spectra, "ALL_EXACT_UP_TO", 0)
    pooled = searcher(panel.calls, pool=20)(panel.y)
    assert len(whole.leads) > 1
    assert pooled.indices.tolist() == whole.indices.tolist()
    assert pooled.log_prior == pytest.approx(whole.log_prior, abs=1e-6)
    marginals = [own.likelihood.log_marginal(own.leads) for own in (pooled, whole)]
    assert marginals[0] == pytest.approx(marginals[1], abs=1e-6)
    assert [locus.log_mass for locus in pooled.loci] == pytest.approx([each.log_mass for each in whole.loci], abs=1e-3)


def test_identical_markers_share_a_locus_equally():
    rng = np.random.default_rng(1)
    calls = related_calls(rng, 300, 100)
    calls[:, 70], calls[:, 90] = calls[:, 10], 2 - calls[:, 10]
    found = searcher(calls)(8 * calls[:, 10] + rng.normal(size=300))
    [locus], [pips] = found.loci, inclusion(found.loci)
    assert locus.members[locus.credible(0.5)].tolist() == [10, 70, 90]
    assert pips[locus.credible(0.5)] == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_causal_markers_in_strong_ld_get_a_set_each(sign):
    rng = np.random.default_rng(2)
    calls = related_calls(rng, 600, 200)
    calls[:, 41] = np.where(rng.random(600) < 0.85, calls[:, 40], rng.permutation(calls[:, 40]))
    assert np.corrcoef(calls[:, 40], calls[:, 41])[0, 1] ** 2 > 0.6
    found = searcher(calls)(1.5 * (calls[:, 40] + sign * calls[:, 41]) + rng.normal(size=600))
    assert sorted(locus.members[locus.credible(0.95)].tolist() for locus in found.loci) == [[40], [41]]


def test_loci_that_overlap_give_no_marker_more_than_one():
    loci = [Locus(lead, np.array([lead, 5]), np.log([100.0, 900.0]), np.ones(2)) for lead in (1, 2)]
    assert inclusion(loci) == [pytest.approx([100 / 1001, 0.5])] * 2


@pytest.mark.slow
def test_calls_and_sets_are_calibrated():
    rng = np.random.default_rng(20)
    calls = related_calls(rng, 400, 1000)
    find, covering, calls_without_cause = searcher(calls), [], 0
    for _ in range(20):
        y, causal = polygenic_trait(rng, calls, 3, 0.3, 0.3)
        found = find(y)
        sets = [locus.members[locus.credible(0.95)] for locus in found.loci if locus.probability >= 0.9]
        covering += [np.isin(causal, members).any() for members in sets]
        found = find(polygenic_trait(rng, calls, 0, 0, 0.6)[0])
        calls_without_cause += sum(locus.probability >= 0.9 for locus in found.loci)
    assert len(covering) > 30
    assert np.mean(covering) >= 0.9
    assert calls_without_cause <= 2


def test_p_values_stay_finite():
    t = np.array([0, 1.5, -9, 30])
    assert log_p_of_t(t, 500) == pytest.approx(np.log(2 * stats.t.sf(np.abs(t), 500)))
    far = log_p_of_t(np.linspace(40, 400, 2000), 2000)  # Smooth where it leaves the range of a double.
    assert far[-1] < -4000
    assert np.abs(np.diff(far, 2)).max() < 0.01
