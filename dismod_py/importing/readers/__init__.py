"""A reader for each format of file, and for each layout that is known."""
