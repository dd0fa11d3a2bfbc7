"""Result files: one HDF5 file, written by all ranks and read as xarray data."""
