"""Nonlinear structures and unknown parameters."""
