"""Stage solvers: one interface, the `native` and `highs` back ends, and what they share."""
