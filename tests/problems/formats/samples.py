"""One small problem in every format, with its objective written out by hand."""

import json

DIMOD = {
    "type": "BinaryQuadraticModel",
    "version": {"bqm_schema": "3.0.0"},
    "use_bytes": False,
    "num_variables": 3,
    "num_interactions": 2,
    "variable_labels": ["a", "b", ["c", 1]],
    "variable_type": "SPIN",
    "offset": 4.0,
    "linear_biases": [0.5, 0.0, 0.0],
    "quadratic_biases": [1.5, -2.0],
    "quadratic_head": [0, 1],
    "quadratic_tail": [1, 2],
}


def cut(a, b, c):
    return 1.5 * (a != b) - 2 * (b != c)


def pairs(a, b, c):
    return 1.5 * a * b - 2 * b * c


def doubled(a, b, c):
    return 2 * pairs(a, b, c) + 0.5 * a


TRIANGLE = "3 3\n1 1 0.5\n1 2 1.5\n2 3 -2\n"

# format: (text, sense, objective of the three variables)
SAMPLES = {
    "ising": ("1 2 1.5\n2 3 -2\n1 1 0.5\n", "min", lambda a, b, c: -pairs(a, b, c) - 0.5 * a),
    "coo": ("# vartype=BINARY\n0 1 1.5\n1 2 -2\n0 0 0.5\n", "min", lambda a, b, c: pairs(a, b, c) + 0.5 * a),
    "chook": ("0 1 1.5\n1 2 -2\n0 0.5\n", "min", lambda a, b, c: pairs(a, b, c) + 0.5 * a),
    "matrix": ("0 1.5 0\n1.5 0 -2\n0 -2 0\n", "min", lambda a, b, c: -pairs(a, b, c)),
    "qubo": ("0.5 1 0\n0.5 0 -2\n0 0 0\n", "min", lambda a, b, c: pairs(a, b, c) + 0.5 * a),
    "maxcut": ("3 2\n1 2 1.5\n2 3 -2\n", "max", cut),
    "biqmac": (TRIANGLE, "min", doubled),
    "mqlib": (TRIANGLE, "max", doubled),
    "qs": ("# ObjectiveOffset 7\n" + TRIANGLE, "min", lambda a, b, c: doubled(a, b, c) + 7),
    "orlib": ("1\n" + TRIANGLE, "max", doubled),
    "qbsolv": ("p qubo 0 3 1 2\n0 0 0.5\n0 1 1.5\n1 2 -2\n", "min", lambda a, b, c: pairs(a, b, c) + 0.5 * a),
    "mtx": ("%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 -2\n", "max", cut),
    "dimacs": ("p edge 3 3\ne 1 2\ne 2 3\ne 2 1\n", "max", lambda a, b, c: int(a != b) + int(b != c)),
    "dimod": (json.dumps(DIMOD), "min", lambda a, b, c: pairs(a, b, c) + 0.5 * a + 4),
}
