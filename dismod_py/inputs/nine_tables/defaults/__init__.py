"""The grids, priors and densities that `init` chooses for a model of nine tables."""
