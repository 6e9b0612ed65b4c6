"""dismod_at's Python functions and programs, under its names and with its conventions.

Clients expect an AssertionError where dismodpy's own calls raise a DismodError.
"""
