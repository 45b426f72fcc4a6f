"""`bits loci`."""
