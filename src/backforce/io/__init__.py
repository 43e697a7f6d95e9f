"""Records and models in, HDF5 out."""
