"""The default ansatz for a sum of factors. Only `family` may be imported before torch is wanted."""
