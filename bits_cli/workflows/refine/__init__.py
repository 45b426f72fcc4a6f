"""`bits refine`."""
