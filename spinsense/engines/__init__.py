"""From an experiment to its outcomes: Aer, and the exact methods."""
