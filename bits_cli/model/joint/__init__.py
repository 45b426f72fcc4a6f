"""One search for several traits, which share their loci."""
