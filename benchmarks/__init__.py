"""Measures Cutwater's speed and memory. `python -m benchmarks --help` lists the parts."""
