"""The stage LPs, an element to a file. Stages of one shape are built together, as arrays."""
