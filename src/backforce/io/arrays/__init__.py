"""Files of named arrays: MAT, HDF5, NPY, NPZ and Parquet. Nothing is ever unpickled."""
