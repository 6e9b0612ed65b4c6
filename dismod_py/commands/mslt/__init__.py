"""`mslt load`, `link`, `run` and `plot`."""
