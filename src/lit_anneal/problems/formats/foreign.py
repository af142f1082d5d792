"""Formats that we do not read. Each is named, so that it is never taken for another."""

import re
from pathlib import Path

from ...util.errors import FileError, InputError
from .document import Document

_AS_CSV = "save the table as CSV"


def _through_networkx(reader: str) -> str:
    return f"convert it with nx.write_edgelist(nx.{reader}(FILE), 'graph.txt'), or pass that graph to solve()"


_BINARY = [
    (rb"PK\x03\x04(?s:.*)xl/workbook", "an Excel workbook (xlsx)", _AS_CSV),
    (rb"PK\x03\x04(?s:.*)opendocument", "an OpenDocument spreadsheet (ods)", _AS_CSV),
    (
        rb"PK\x03\x04(?s:.*)\.npy",
        "a NumPy or SciPy archive (npz)",
        "save the matrix with np.save, or a sparse one with scipy.io.mmwrite",
    ),
    (rb"PK\x03\x04", "a zip archive", "unpack it first"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (xls)", _AS_CSV),
    (rb"PAR1[\x00-\x1f]", "a Parquet table", "convert it with pandas.read_parquet(FILE).to_csv('table.csv')"),
    (rb"\x89HDF|MATLAB \d", "an HDF5 or MATLAB file", "save the matrix with np.save or scipy.io.mmwrite"),
    (rb"\x80[\x02-\x05]", "a Python pickle", "load it yourself if you trust it, and pass it to solve()"),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it first"),
    (rb"DIMOD(?!BQM)", "a dimod model other than a BQM or CQM", "load it with dimod, and pass it to solve()"),
]
_TEXT = [
    (r"<graphml\b", "GraphML", _through_networkx("read_graphml")),
    (r"<gexf\b", "GEXF", _through_networkx("read_gexf")),
    (r"(?m)^\s*graph\s*\[", "GML", _through_networkx("read_gml")),
    (r"(?im)^\*vertices\b", "a Pajek network", _through_networkx("read_pajek")),
    (
        r"(?m)^\s*(strict\s+)?(di)?graph\b[^\n,;]*\{\s*$",
        "Graphviz DOT",
        _through_networkx("nx_pydot.read_dot"),
    ),
    (r'\A\s*\{\s*"directed"', "NetworkX's JSON", "pass nx.node_link_graph(json.load(FILE)) to solve()"),
    (r"\A\s*<(\?xml|!DOCTYPE|html)", "XML or HTML", _AS_CSV),
    (r"(?m)^\s*EDGE_WEIGHT_TYPE\s*:", "TSPLIB", "write the tour as a QUBO, and pass it to solve()"),
]


def _refusal(path: Path, name: str, advice: str) -> InputError:
    return FileError(f"{path}: this is {name}, which lit_anneal does not read; {advice}")


def refuse_foreign_bytes(path: Path, data: bytes) -> None:
    for pattern, name, advice in _BINARY:
        if re.match(pattern, data):
            raise _refusal(path, name, advice)


def refuse_foreign_text(path: Path, text: str) -> None:
    for pattern, name, advice in _TEXT:
        if re.search(pattern, text[:4000]):
            raise _refusal(path, name, advice)


def _is_metis(document: Document) -> bool:
    """Recognises `n m [fmt [ncon]]`, then a row of neighbours for each node, in which every edge appears
    twice.
    """
    header = document.cells(0)
    if not 2 <= len(header) <= 4 or not all(cell.isdecimal() and len(cell) < 12 for cell in header):
        return False
    n = int(header[0])
    m = int(header[1])
    flags = "".join(header[2:3]).zfill(3)
    if (
        len(document.rows) - 1 > n or set(flags) - {"0", "1"} or m == 0 or (n, m) == (3, 3)
    ):  # a triangle reads alike
        return False
    skipped = (flags[-3] == "1") + (flags[-2] == "1") * int("".join(header[3:]) or 1)
    lines = [
        k
        for k in range(document.line_numbers[0] + 1, document.line_numbers[-1] + 1)
        if k not in document.comments
    ]
    node = {line: str(k + 1) for k, line in enumerate(lines)}  # a node without neighbours has a blank line
    arcs: set[tuple[str, str]] = set()
    for row in range(1, len(document.rows)):
        this_node = node[document.line_numbers[row]]
        arcs.update((this_node, other) for other in document.cells(row)[skipped :: 1 + (flags[-1] == "1")])
    return len(arcs) == 2 * m and all(u != v and (v, u) in arcs for u, v in arcs)


def refuse_foreign_rows(document: Document) -> None:
    if document.path.suffix.lower() == ".metis" or _is_metis(document):
        advice = "list its edges, one 'i j weight' on each line, and set problem.format=maxcut"
        raise _refusal(document.path, "a METIS graph", advice)
