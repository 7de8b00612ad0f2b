"""HDF5 files. conventions/ has what the libraries that write them mean."""
