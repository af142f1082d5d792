"""The default ansatz for a problem with no graph. Only `family` may be imported before torch is wanted."""
