"""Avalanches under slow drive. Each lattice lives on one rank."""
