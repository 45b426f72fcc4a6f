"""`bits screen`."""
