"""What backforce writes: results, checkpoints and records."""
