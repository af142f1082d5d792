"""The four neural protocols, as LightningModules. Only `fusion` may be imported before torch is wanted."""
