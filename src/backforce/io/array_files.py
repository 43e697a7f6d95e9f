"""Until its last user has moved to `matrices.holds_several`."""

SUFFIXES = (".mat", ".h5", ".hdf5", ".hdf", ".npy", ".npz")
