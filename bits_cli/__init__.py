"""Bayesian iterative screening of GWAS-scale marker data. Only the names below are public."""

from bits_cli.api import LociResult, ScreenResult, loci, screen
from bits_cli.errors import InputError
from bits_cli.version import __version__

__all__ = ["InputError", "LociResult", "ScreenResult", "__version__", "loci", "screen"]
