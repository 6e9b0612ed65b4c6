"""The cascade over the tree of nodes, on arrays: no job knows of SQL or of any file."""
