"""Nonlinear structures, and their simulation."""
