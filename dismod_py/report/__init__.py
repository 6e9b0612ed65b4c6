"""`report` and `export`: estimates for people to read. Neither writes to the database."""
