"""Nonlinear structures, their filters, and the campaigns that judge them."""
