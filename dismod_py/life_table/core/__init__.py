"""The multi-state life table, on arrays. A *cell* is one year of one cohort; arrays of results are
(cell, draw), with one column where a quantity is certain."""
