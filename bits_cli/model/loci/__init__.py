"""Loci: where the causal markers are, and how sure that is."""
