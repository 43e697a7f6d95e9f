"""Progress, checkpoints, and stopping in good order."""
