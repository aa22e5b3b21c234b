"""Life on a shared machine: signals, cores, SLURM, and the check that every layout gives the same bits."""
