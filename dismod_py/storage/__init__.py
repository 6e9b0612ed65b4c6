"""SQLite alone: the connection, the schema, the log and the views."""
