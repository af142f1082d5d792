"""The paper's RNNs: their passes and fused steps."""
