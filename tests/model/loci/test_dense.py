"""Evidence and loci, linear and logistic, against the dense references."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from bits_cli.model.covariance import marker_spectra
from bits_cli.model.loci.evidence import Evidence
from bits_cli.model.loci.pool import Pool
from tests import reference_logistic_mixed, reference_mixed
from tests.data import polygenic_trait, related_calls, seeds
from tests.engine import STORES, likelihood_of, search
from tests.reference_logistic_mixed import LogisticMixed
from tests.reference_mixed import Mixed

stores, switch = st.sampled_from(STORES), st.booleans()


@contextmanager
def floors(are_on):
    with pytest.MonkeyPatch.context() as patch:
        if are_on:
            patch.setattr(marker_spectra, "ALL_EXACT_UP_TO", 0)
            patch.setattr(marker_spectra, "_SAMPLED", 24)
            patch.setattr("bits_cli.model.covariance.weighted._SENTINELS", 24)
            patch.setattr("bits_cli.model.loci.evidence.SETTLED_AT_ONCE", 2)
        yield


def drawn(seed, is_binary, has_covariates=True, n=120):
    """Calls, a skewed or a binary trait, covariates and the causes."""
    rng = np.random.default_rng(seed)
    calls, covariates = related_calls(rng, n, 70, 0.03), rng.normal(size=(n, 2))
    y, causal = polygenic_trait(rng, calls, 2, 0.6, 0.2)
    y = y + covariates[:, 0] * has_covariates
    y = (y > np.quantile(y, 0.7)) * 1.0 if is_binary else np.exp(y / 8 - 6)
    return calls, y, covariates if has_covariates else None, causal.tolist()


@settings(max_examples=12)
@given(seeds, stores, switch, switch, switch, st.sampled_from([None, 0.3, 0.8]))
def test_every_marker_has_the_dense_evidence(seed, kind, is_binary, has_covariates, has_floors, h):
    calls, y, covariates, causal = drawn(seed, is_binary, has_covariates)
    dense = (LogisticMixed if is_binary else Mixed)(calls, y, covariates)
    scales = (reference_logistic_mixed if is_binary else reference_mixed).SCALES
    with floors(has_floors):
        fitted = likelihood_of(calls, y, covariates, kind, h is not None, is_binary).refit([], h, None)
        h, members = h or 0, fitted.markers.columns(np.array([causal[0], 33 + (causal[0] == 33)]))
        for left_out in (None, 0):
            model = dense.plain.positions([own.index for at, own in enumerate(members) if at != left_out])
            expected = dense.beside(model, h) if is_binary else dense.beside(model, h, 10 * (1 - h))
            pool = Pool(fitted.markers, None, None)
            evidence = Evidence(pool, fitted.conditionals(members)(left_out), fitted.effect_prior(None))
            evidence.make_exact(np.arange(fitted.p))
            tolerance = 1e-4 if is_binary else 2e-3
            assert evidence.information == pytest.approx(expected.information, rel=1e-4)
            assert evidence.chi_squares == pytest.approx(expected.chi_squares, rel=tolerance, abs=1e-4)
            values = logsumexp(expected.log_bayes_factors(scales), axis=1) - np.log(4)
            assert evidence.values == pytest.approx(values, rel=tolerance, abs=10 * tolerance)


def assert_same_loci(found, expected, positions, tolerance):
    assert sorted(positions(found.indices)) == sorted(expected.loci)
    assert found.likelihood.log_marginal(found.leads) + found.log_prior == pytest.approx(
        expected.log_posterior, abs=1e-4
    )
    assert found.effects.weights == pytest.approx(expected.weights, abs=tolerance)
    for locus in found.loci:
        odds, own = expected.loci[positions([locus.lead])[0]], positions(locus.members)
        assert set(own) <= set(odds)
        assert locus.log_odds == pytest.approx([odds[j] for j in own], rel=tolerance, abs=10 * tolerance)
        assert logsumexp([odds[j] for j in own]) == pytest.approx(logsumexp(list(odds.values())), abs=1e-3)


@settings(max_examples=5)
@given(seeds, stores, switch, switch, switch)
def test_linear_loci_equal_the_dense_ones(seed, kind, has_kinship, has_floors, is_pooled):
    calls, y, covariates, _ = drawn(seed, False)
    with floors(has_floors):
        found = search(likelihood_of(calls, y, covariates, kind, has_kinship), 12 if is_pooled else 1000)
    dense = Mixed(calls, y, covariates)
    assert_same_loci(found, dense.loci(None if has_kinship else 0), dense.plain.positions, 2e-3)


@settings(max_examples=5)
@given(seeds, stores, st.sampled_from([None, 0.2, 0.6]), switch, switch)
def test_logistic_loci_equal_the_dense_ones(seed, kind, h, has_floors, is_pooled):
    calls, y, covariates, _ = drawn(seed, True, n=160)
    with floors(has_floors):
        likelihood = likelihood_of(calls, y, covariates, kind, h is not None, True)
        found = search(likelihood, 12 if is_pooled else 1000, heritability=h)
    dense = LogisticMixed(calls, y, covariates)
    assert_same_loci(found, dense.loci(h), dense.plain.positions, 1e-4)


@pytest.mark.parametrize(("seed", "size"), [(1, 0), (2, 1), (3, 2)])
def test_the_logistic_h_and_dispersion(seed, size):
    calls, y, covariates, causal = drawn(seed, True)
    likelihood, dense = likelihood_of(calls, y, covariates, is_binary=True), LogisticMixed(calls, y, covariates)
    fitted = likelihood.refit(likelihood.markers.columns(np.array(causal[:size], dtype=int)), None, None)
    h, model = fitted.covariance.heritability, dense.plain.positions(causal[:size])
    assert h == pytest.approx(dense.heritability(model), abs=0.02)
    assert fitted.dispersion == pytest.approx(max(dense.dispersion(model, h), 0.8) if h else 1, rel=5e-3)
