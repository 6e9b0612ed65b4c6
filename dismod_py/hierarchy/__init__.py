"""The model behind `estimate`: all places, studies and rates as one hierarchy."""
