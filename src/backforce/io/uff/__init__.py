"""Universal files, as test and finite-element programs write them."""
