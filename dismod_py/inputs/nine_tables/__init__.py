"""Models of nine tables: reading what users write, and storing what `init` supplied."""
