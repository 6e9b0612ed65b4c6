"""Files for people: CSV, Excel, PDF and HTML."""
