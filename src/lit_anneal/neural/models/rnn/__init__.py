"""The paper's RNNs. Only `family` may be imported before torch is wanted."""
