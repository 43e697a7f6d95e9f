"""Nonlinear filters on many ranks: one record, or a campaign."""
