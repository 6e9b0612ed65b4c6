"""Files in and out: CSV, Excel and PDF, written whole or not at all."""
