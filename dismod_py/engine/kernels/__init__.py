"""Compiled code. It knows arrays, and nothing of tables or optimisers."""
