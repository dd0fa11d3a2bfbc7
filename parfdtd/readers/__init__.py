"""Reads users' files: tables of materials, pulses, STL surfaces and HDF5 arrays."""
