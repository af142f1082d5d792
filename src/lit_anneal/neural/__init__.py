"""The engine of the four neural protocols. Only `engine` may be imported before torch is wanted."""
