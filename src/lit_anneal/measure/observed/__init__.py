"""The built-in observables, in sets that are measured together."""
