"""Settings: the schema, their parsing, and the checks that hold for every protocol."""
