"""The rules that join cells and tables. Each expects null where an earlier one found a fault."""
