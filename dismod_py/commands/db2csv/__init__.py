"""`db2csv`: the model and its results as CSV files, in dismod_at's layout."""
