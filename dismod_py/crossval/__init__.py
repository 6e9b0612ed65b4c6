"""`validate`: how well `estimate` predicts data that it has not seen."""
