"""The rules that join cells and tables. Each expects null wherever an earlier rule found a fault."""
