"""Every marker tested alone."""
