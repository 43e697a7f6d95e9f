"""The verbs for structures that are nonlinear or have unknown parameters."""
