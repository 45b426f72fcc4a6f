"""`bits cv`."""
