"""A shared locus's mean effect, and whether its effects differ between the traits."""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.joint.evidence import JointEvidence
from bits_cli.model.joint.likelihood import JointLikelihood
from bits_cli.model.loci.search import Found
from bits_cli.model.scan.tests import Tests
from bits_cli.model.significance import log_p_of_omnibus


@dataclass(frozen=True)
class JointEstimates:
    """For k loci with effects b and standard errors se in each trait, so that Var b = Σ = diag(se) C diag(se).

    The mean weights each b by 1/se². Cochran's Q = min over μ of (b − μ)ᵀΣ⁻¹(b − μ) has E − 1 degrees of freedom.
    """

    tests: Tests  # The mean and its error; but the p-value is of the test for any effect, in whatever pattern.
    p_heterogeneity: Floats  # NaN for a locus that only one trait can test.


def estimate_jointly(found: Found[JointLikelihood], effects: Floats, errors: Floats) -> JointEstimates:
    """`effects` and `errors` are (k, E), for the leads as the panel standardises them, and NaN where there is none."""
    count, given = len(found.leads), found.likelihood.conditionals(found.leads)
    means, mean_errors, log_p, log_p_equal = np.full((4, count), np.nan)
    pool = found.likelihood.pool(found.indices, None) if count else found.likelihood.probes
    for number, lead in enumerate(found.leads):
        own, whole, without = ~np.isnan(effects[number]), given(None), given(number)
        z, q, block = effects[number, own] / errors[number, own], 1 / errors[number, own], np.ix_(own, own)
        means[number], mean_errors[number] = q @ z / (q @ q), np.sqrt(q @ whole.correlation[block] @ q) / (q @ q)
        evidence = JointEvidence(pool, without, found.likelihood.effect_prior(None))
        [log_p[number]] = log_p_of_omnibus(*evidence.omnibus(np.searchsorted(pool.index, [lead.index])))
        if len(z) > 1:
            through_z, through_q = np.linalg.solve(without.covariance(whole)[block], np.transpose([z, q])).T
            cochran = max(z @ through_z - (q @ through_z) ** 2 / (q @ through_q), 0)
            [log_p_equal[number]] = log_p_of_omnibus(np.array([cochran]), np.array([len(z) - 1]))
    return JointEstimates(Tests(means, mean_errors, log_p, np.ones(count, bool)), np.exp(log_p_equal))
