"""Ways of removing the bias, each a list of weighted subsamples."""
