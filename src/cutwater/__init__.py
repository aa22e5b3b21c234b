"""Stochastic dual dynamic programming for hydrothermal planning and any multistage stochastic LP."""
