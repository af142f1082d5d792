"""The search: exact reduction, quick anneals and recombination.

A graph is the `Rows` of a symmetric J with H = -s.J.s / 2. A field is a bond to one extra spin.
"""
