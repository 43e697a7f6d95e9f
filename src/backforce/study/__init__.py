"""The study file, and the objects built from it."""
