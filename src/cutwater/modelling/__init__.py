"""Front ends for any multistage stochastic LP: a Python model builder and StochOptFormat."""
