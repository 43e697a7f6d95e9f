"""Filters and smoothers: model and noise in, estimates out."""
