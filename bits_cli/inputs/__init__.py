"""From options, or Python objects, to genotypes, traits and covariates in one sample order."""
