"""Adding one marker at a time."""
