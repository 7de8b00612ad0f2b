"""HDF5, with the conventions of PyTables, pandas, MATLAB and netCDF-4."""
