"""The tables of a simulation, with Cobre's table and column names."""
