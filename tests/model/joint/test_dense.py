"""The joint evidence and its loci, against the dense reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from bits_cli.model.joint.evidence import JointEvidence
from bits_cli.model.joint.likelihood import JointLikelihood
from bits_cli.model.joint.patterns import PatternMixture
from bits_cli.model.joint.pool import Panel
from bits_cli.model.significance import log_p_of_omnibus
from tests.data import related_calls, seeds, trial_of
from tests.engine import STORES, likelihood_of, problem_of, search
from tests.reference_joint import Joint, patterns
from tests.reference_mixed import SCALES


def drawn(seed, gaps, n=130, p=40):
    """With gaps, marker 0 does not vary in the first trait, and many markers are stored mirrored in some."""
    rng = np.random.default_rng(seed)
    calls, covariates = related_calls(rng, n, p, 0.03), rng.normal(size=(n, 1))
    y, causal = trial_of(rng, calls, 3, gaps)
    if gaps:
        calls[~np.isnan(y[0]), 0], calls[np.isnan(y[0]), 0] = 0, 2
    return calls, y + covariates.T, covariates, [j for j in causal.tolist() if j]


def joint_of(calls, y, covariates, kind):
    samples = [np.flatnonzero(~np.isnan(own)) for own in y]
    traits = [
        likelihood_of(calls[rows], own[rows], covariates[rows], kind) for own, rows in zip(y, samples, strict=True)
    ]
    whole = problem_of(calls, np.zeros(len(calls)), None, kind).markers
    return JointLikelihood.of(traits, Panel(whole, traits, samples, len(calls)))


@given(seeds, st.integers(1, 6), st.floats(0, 0.97))
def test_bayes_factors_and_their_bounds(seed, count, alike):
    rng, mixture = np.random.default_rng(seed), PatternMixture.of(np.array(SCALES), count)
    correlation = (1 - alike) * np.corrcoef(rng.normal(size=(count, 12))).reshape(count, count) + alike
    z, q = rng.normal(size=(count, 5)) * [0.5, 1, 1, 3, 8], rng.uniform(0.1, 40, (count, 5))
    gained, spent = mixture.exact(z, q, np.array([correlation] * 5))
    for j in range(5):
        priors = [np.outer(q[:, j], q[:, j]) * s * s * u for u in patterns(count)[0] for s in SCALES]
        density = np.array([stats.multivariate_normal.logpdf(z[:, j], cov=correlation + own) for own in (0, *priors)])
        assert (gained - spent)[:, j] / 2 == pytest.approx(density[1:] - density[0], rel=1e-6, abs=1e-6)
    assert (mixture.bounds(z, q, correlation) >= mixture.combined((gained - spent) / 2) - 1e-6).all()


@settings(max_examples=4)
@given(seeds, st.sampled_from(STORES), st.sampled_from([0.25, 0]))
def test_every_marker_has_the_dense_evidence(seed, kind, gaps):
    calls, y, covariates, causal = drawn(seed, gaps)
    fitted, dense = joint_of(calls, y, covariates, kind).refit([], 0.4, None), Joint(calls, y, covariates)
    members = fitted.markers.columns(np.array([causal[0], 0]))
    evidence = JointEvidence(fitted.pool(None, None), fitted.conditionals(members)(0), fitted.effect_prior(None))
    evidence.make_exact(np.arange(fitted.p))
    expected = logsumexp(dense.beside([0], [0.4] * 3).log_bayes_factors(SCALES), axis=1, b=dense.start)
    assert expected.max() > 3
    assert evidence.values == pytest.approx(expected, rel=0.01, abs=0.02)


@pytest.mark.parametrize(("seed", "gaps", "pool"), [(1, 0, 1000), (6, 0.25, 8)])
def test_the_loci_equal_the_dense_ones(seed, gaps, pool):
    calls, y, covariates, _ = drawn(seed, gaps, p=25)
    found, expected = search(joint_of(calls, y, covariates, "packed"), pool), Joint(calls, y, covariates).loci()
    assert len(expected.loci) > 1
    assert sorted(found.indices) == sorted(expected.loci)
    assert found.effects.weights == pytest.approx(expected.weights, abs=2e-3)
    for locus in found.loci:
        odds = expected.loci[locus.lead]
        assert locus.log_odds == pytest.approx([odds[j] for j in locus.members], rel=0.02, abs=0.05)
        assert locus.log_mass == pytest.approx(logsumexp(list(odds.values())), rel=0.02)


def test_a_p_value_beyond_the_range_of_numbers():
    chi_squares, df = np.array([30, 1300, 1400, 3000.0]), np.array([5, 50, 6, 2])
    expected = [stats.chi2.logsf(30, 5), stats.chi2.logsf(1300, 50), -700 + np.log(1 + 700 + 700**2 / 2), -1500]
    assert log_p_of_omnibus(chi_squares, df) == pytest.approx(expected, abs=1e-3)
