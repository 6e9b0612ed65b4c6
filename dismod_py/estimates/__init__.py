"""Which fit, and which draws; and the curves and summaries made of them."""
