"""The text formats in which solvers export sparse matrices."""
