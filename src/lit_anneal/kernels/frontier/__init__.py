"""The frontier ansatz: its structure, passes, estimators and fused steps."""
