"""Currents, TF/SF plane waves, antennas and beams, as injections into the grid."""
