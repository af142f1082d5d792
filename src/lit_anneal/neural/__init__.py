"""The Lightning side: models, protocols, callbacks and their engine, which alone may precede torch."""
