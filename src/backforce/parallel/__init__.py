"""Work shared over MPI ranks, with a serial twin. The only importer of mpi4py."""
