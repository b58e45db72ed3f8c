"""Spreading trials: many small clusters, each grown from one seed."""
