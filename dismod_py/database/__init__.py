"""Everything that knows SQL: the schema, reading, validation and the one transaction."""
