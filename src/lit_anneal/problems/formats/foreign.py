"""Formats that we do not read. Each is named, so that it is never taken for another."""

import re
from pathlib import Path

from ...util.errors import FileError, InputError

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
