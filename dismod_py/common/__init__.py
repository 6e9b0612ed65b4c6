"""What every layer shares: errors, names, limits, array types and results."""
