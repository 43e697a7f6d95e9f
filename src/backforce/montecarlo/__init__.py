"""Monte Carlo campaigns and their verdicts."""
