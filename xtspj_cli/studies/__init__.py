"""Monte Carlo studies, through the same fit that users call."""
