"""Kernels of the nonlinear filters. A vector holds eight sigma points."""
