"""A model as immutable arrays: no SQL, and no compiled code."""
