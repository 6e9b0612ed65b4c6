"""The commands as Python calls. Each logs and writes what its command does, and raises a
DismodError where the command would exit with status 1."""
