"""The optimiser of the fixed effects, and its verdict."""
