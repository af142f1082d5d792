"""The Lightning side. `method` holds the method itself, and only `engine` may be imported before torch."""
