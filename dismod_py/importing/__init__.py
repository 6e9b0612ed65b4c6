"""From a sheet of measurements to the nine tables."""
