"""The study: its schema, its file and its overrides."""
