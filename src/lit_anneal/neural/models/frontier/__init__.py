"""The frontier ansatz. Only `family` may be imported before torch is wanted."""
