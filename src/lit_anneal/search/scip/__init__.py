"""SCIP, the search's exact partner for constrained models. It needs the `exact` extra."""
