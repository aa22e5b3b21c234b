"""Making, keeping and selecting cuts. Arrays in, arrays out; money is in the LP's cost unit."""
