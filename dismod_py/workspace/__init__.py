"""One open database: its session, `init`, its stored results and its fit problem."""
