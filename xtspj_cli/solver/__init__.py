"""Maximises a weighted sum of profile likelihoods."""
