"""`bits simulate`."""
