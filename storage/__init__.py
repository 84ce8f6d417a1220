"""The result store: its schema, its one writer, and reading and querying it."""
