"""The multi-state life table: `mslt load`, `link`, `run` and `plot`."""
