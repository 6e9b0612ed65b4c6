"""Files for people: CSV and PDF."""
