"""Covariances, and the statistics that follow from them."""
