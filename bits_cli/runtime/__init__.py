"""The machine: compiling, threads, processes, locks and limits."""
