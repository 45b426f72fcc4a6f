"""One set of samples, its memory plan, and the queue of traits."""
