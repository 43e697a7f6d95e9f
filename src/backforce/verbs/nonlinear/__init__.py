"""The verbs of a nonlinear study."""
