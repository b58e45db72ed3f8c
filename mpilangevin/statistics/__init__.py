"""Error bars, correlations and fits: arrays in, arrays out."""
