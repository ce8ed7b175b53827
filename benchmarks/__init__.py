"""Speed, memory and gate counts. `python -m benchmarks [NAME ...]` prints them as Markdown."""
