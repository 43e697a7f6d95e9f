"""The MPI side of the pools: starting the ranks, and passing tasks between them."""
