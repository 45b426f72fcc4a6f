"""Least squares for each marker, generalised if there is a kinship."""

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.design import Design
from bits_cli.model.polygenic.norms import MarkerSpectra, Norms
from bits_cli.model.priors import LEAST_LEFT
from bits_cli.model.scan.tests import Tests, most_significant
from bits_cli.model.significance import log_p_of_t

_RECOMPUTED = 15.1, 500, 5000  # The χ² of p = 1e-4, and the fewest and most markers.


def scan_linear(design: Design, with_y: Floats, total: float, spectra: MarkerSpectra | None, ratio: float) -> Tests:
    """`with_y` is XᵀPy, and `total` is yᵀPy."""
    norms, is_exact = design.norms, np.ones(len(with_y), dtype=bool)
    df = design.store.sample_count - len(design.basis) - 1
    if spectra:
        known = Norms(spectra, ratio)
        norms = known.values
        if not known.is_exact.all():
            guesses = spectra.estimate(ratio, known.values)
            squares = df * np.square(with_y) / np.maximum(guesses * total, 1e-300)
            known.settle(most_significant(squares * design.usable(), *_RECOMPUTED))
            norms, is_exact = np.where(known.is_exact, known.values, guesses), known.is_exact
    norms = np.where(design.usable(), norms, np.nan)
    effects = with_y / norms
    errors = np.sqrt(np.maximum(total - effects * with_y, LEAST_LEFT * total) / df / norms)
    return Tests(effects, errors, log_p_of_t(effects / errors, df), is_exact)
