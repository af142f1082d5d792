"""Settings: the schema, their parsing, their checks and their defaults. Nothing here imports torch."""
