"""Filters for forces, states and parameters together."""
