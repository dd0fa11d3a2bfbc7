"""Core time to a stated accuracy: the jobs, and the ladders of cells on which each solver is tried."""
