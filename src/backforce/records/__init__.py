"""What is done with measured data: conditioning, estimates, scores and noise identification."""
