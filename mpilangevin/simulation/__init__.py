"""A lattice in memory: its initial fields, its steps and its observables."""
