"""From tables to a valid model."""
