"""Files as pandas, NetworkX, SciPy and dimod write them, against what those tools say they mean."""

import itertools
import pickle
import warnings
import zipfile
from pathlib import Path

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import energies, states

import lit_anneal
from lit_anneal import InputError, InputWarning

FILES = Path(__file__).parent / "files"
EDGES = [(0, 1, 3.0), (0, 2, 2.5), (1, 2, 1.0), (1, 3, -4.0), (2, 3, 5.0), (3, 4, 2.0)]
NAMINGS = {
    "numbers": [0, 1, 2, 3, 4],
    "sparse numbers": [50, 7, 900, 12, 3],
    "words": ["ann", "bo", "cy", "di", "ed"],
    "marks": ["#rust", "%top", "go", "issue #5", "#c"],
}


def load(text, format=None, **options):
    Path("data.txt").write_text(text)
    return lit_anneal.load("data.txt", format, **options)


def optimum(problem):
    return problem.objective(energies(problem).min())


def graph_of(naming, weighted=True):
    names = NAMINGS[naming]
    return nx.Graph([(names[u], names[v], {"weight": w} if weighted else {}) for u, v, w in EDGES])


def assert_is_cut_of(problem, graph):
    cut = {
        frozenset(str(problem.labels[k]) for k in ends): -2 * value
        for ends, value in zip(problem.edges.T, problem.couplings)
    }
    assert cut == {frozenset(map(str, ends)): w for *ends, w in graph.edges(data="weight", default=1)}
    assert (problem.n, problem.sense) == (len(graph), "max")


@pytest.mark.parametrize(
    ("name", "options", "value", "note"),
    [
        ("pd_edges_unweighted.csv", {}, 5, "'source' and 'target'"),
        ("id_first.csv", {}, 2, "passed over: 'id'"),
        ("hashtags.csv", {}, 9, "the weight is 'weight'"),
        ("qubo_names.csv", {"format": "coo", "vartype": "binary"}, -2, "'q'"),
        ("qubo_names.csv", {"format": "qubo"}, -2, "'q'"),
        ("offset.qs", {}, 6, "ObjectiveOffset"),
        ("offset.qs", {"format": "biqmac"}, 6, "ObjectiveOffset"),
        ("couplings.mtx", {"format": "ising"}, -3.5, "ising"),
        ("couplings.mtx", {"format": "matrix"}, -3.5, "matrix"),
        *(
            (name, {"format": format}, 5, "maxcut")
            for name in ("snap.txt", "nx_nodata.edgelist")
            for format in (None, "maxcut")
        ),
        ("nx_default.edgelist", {}, 16, "attribute 'weight'"),
        ("pd_adjacency.csv", {"format": "maxcut"}, 16, "adjacency table"),
        ("windows.csv", {}, 3.5, "Windows-1252 was assumed"),
        ("timestamp.csv", {"columns": ["source", "target", "timestamp"]}, 3400000140, "'timestamp'"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_known_values(name, options, value, note):
    problem = lit_anneal.load(FILES / name, **options)
    assert optimum(problem) == value and note in "\n".join(problem.notes)


def test_a_word_among_numbered_nodes_is_pointed_out():
    with pytest.warns(InputWarning, match="line 3: 'NA' is taken for a node"):
        load("source,target\n1,2\nNA,3\n2,3\n")


def test_a_column_under_another_name_is_never_a_weight_unannounced():
    with pytest.warns(InputWarning, match="'timestamp' is not taken for a weight"):
        assert optimum(lit_anneal.load(FILES / "timestamp.csv")) == 2
    with pytest.warns(InputWarning, match="'km' is taken for the weight"):
        assert optimum(load("town,other town,km\na,b,7\nb,c,1\n")) == 8


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(
    "ends", [("source", "target"), ("From", "TO"), ("node_1", "node_2"), ("src_id", "dst_id")]
)
def test_pandas_edge_lists_in_any_order(naming, weighted, ends):
    graph = graph_of(naming, weighted)
    frame = nx.to_pandas_edgelist(graph, *ends)
    for extra in ({}, {"id": range(10, 16), "kind": "road"}):
        table = frame.assign(**extra)
        for order in [*list(itertools.permutations(table.columns))[::7], table.columns[::-1]]:
            for separator, index in itertools.product(",;\t", (True, False)):
                assert_is_cut_of(load(table[list(order)].to_csv(sep=separator, index=index)), graph)


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("size", [2, 3, 4, 5])
@pytest.mark.parametrize("separator", ",\t")
def test_pandas_adjacency_tables(naming, size, separator):
    graph = graph_of(naming).subgraph(NAMINGS[naming][:size])
    assert_is_cut_of(load(nx.to_pandas_adjacency(graph).to_csv(sep=separator), "maxcut"), graph)


@pytest.mark.parametrize("size", [3, 4, 5])
def test_bare_adjacency_tables(size):
    graph = graph_of("numbers").subgraph(range(size))
    np.savetxt("table.txt", nx.to_numpy_array(graph))
    np.save("table.npy", nx.to_numpy_array(graph))
    for name in ("table.txt", "table.npy"):
        assert_is_cut_of(lit_anneal.load(name, "maxcut"), graph)


@pytest.mark.parametrize(
    "graph",
    [
        graph_of("numbers"),
        graph_of("words"),
        graph_of("words", weighted=False),
        nx.grid_2d_graph(2, 3),
        nx.Graph([(1, 2, {"colour": "a, 'weight': 9", "weight": np.float64(2)}), (2, 3)]),
    ],
)
def test_networkx_edge_lists(graph):
    nx.write_edgelist(graph, "default")
    assert_is_cut_of(lit_anneal.load("default"), graph)
    nx.write_edgelist(graph, "bare", data=False)
    assert_is_cut_of(lit_anneal.load("bare", "maxcut"), nx.Graph(list(graph.edges)))


@pytest.mark.parametrize("wrap", [np.array, sp.coo_matrix])
@pytest.mark.parametrize("dtype", [float, int, np.uint32])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market(wrap, dtype, symmetry):
    upper, spins = np.triu(np.random.default_rng(0).integers(0, 4, (4, 4))), states(4)
    matrix, x = upper + upper.T, (spins + 1) / 2
    scipy.io.mmwrite("m.mtx", wrap(matrix.astype(dtype)), symmetry=symmetry)
    pairs = np.einsum("bi,ij,bj->b", spins, np.triu(matrix, 1), spins)
    expected = {
        None: (pairs - np.triu(matrix, 1).sum()) / 2,
        "ising": -pairs - spins @ matrix.diagonal(),
        "matrix": -pairs - matrix.trace() / 2,
        "qubo": np.einsum("bi,ij,bj->b", x, matrix, x),
    }
    for format, values in expected.items():
        np.testing.assert_allclose(energies(lit_anneal.load("m.mtx", format)), values)


@pytest.mark.parametrize("labels", [range(4), ["a", ("b", 1), 7, "c"]])
@pytest.mark.parametrize(
    ("vartype", "dtype", "version"), [("SPIN", np.float64, 2), ("BINARY", np.float32, 1)]
)
def test_dimods_binary_files(labels, vartype, dtype, version):
    model = dimod.BQM(
        dimod.generators.gnp_random_bqm(list(labels), 0.7, vartype, random_state=1), dtype=dtype
    )
    data = model.to_file(version=version).read()
    Path("m.bqm").write_bytes(data)
    problem = lit_anneal.load("m.bqm")
    np.testing.assert_allclose(
        energies(problem), model.energies((problem.values(states(4)), problem.labels)), atol=1e-5
    )
    Path("m.bqm").write_bytes(data[:-70])
    with pytest.raises(InputError, match="truncated"):
        lit_anneal.load("m.bqm")


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("3 3 0\n1 2 1\n2 3 1\n1 3 1\n", {}, 2),
        ("4 3\n1 2\n2 3\n3 4\n", {}, 3),
        ("4 1\n1 2\n2 3\n", {"header": False}, 3),
        ("p edge 3 2\nn 1 5\nn 2 7\ne 1 2\ne 2 3\n", {}, 2),
        ("# weight,source,target\n5,1,2\n7,2,3\n", {}, 12),
        ('"source" "target" "weight"\n"1" "a" "b" 4\n"2" "b" "c" 1\n', {}, 5),
        (",0,1,2\n0,5,6,3\n1,6,7,4\n", {"format": "maxcut"}, 7),
        ("target,source,\n1,0,0\n2,1,1\n", {}, 2),
        ("#a,#b,1\n#b,#c,2\n", {}, 3),
        ("java #rust 2\n#rust go 5\ngo java 1\n", {}, 7),
        ("source,target,weight\n1,2,1\n#2,3,5\n# 3,4,5\n2,4,1\n", {}, 2),
        ("9 1 2 4\n9 2 3 5\n", {"format": "maxcut", "columns": [2, 3, 4]}, 9),
        ("id,J,i,j\n7,2,1,2\n8,-1,2,3\n", {"format": "ising"}, -3),
        ("a,b,2\nb,b,-1\n", {"format": "ising"}, -3),
        ("0 1 -2\n0 0 1\n", {"format": "ising", "vartype": "binary"}, -1),
        ("0\t1\t3\n0\t-1\n1\t1\t-2\n5\n", {"format": "chook", "vartype": "binary"}, 3),
    ],
)
def test_relatives(text, options, value):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        assert optimum(load(text, **options)) == value


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        ((FILES / "qubo_names.csv").read_text(), None, "line 1: .*problem.format=coo"),
        ("x,y,3\nx,x,-1\n", None, "line 2: .*problem.format=coo"),
        ((FILES / "pd_adjacency.csv").read_text(), None, "set problem.format"),
        ("source,target,km,toll\na,b,1,2\n", None, "is the weight.*problem.columns"),
        ("from_id,to_id,from_name,to_name\n1,2,a,b\n", None, "two ends.*problem.columns"),
        ("source,target,weight\na,b,\nb,c,1\n", None, "line 2: the weight's cell is empty"),
        ("source,target,weight\n1,2,\n2,3,1\n", None, "line 2: the weight's cell is empty"),
        ("a,b,1\nb,c,\n", None, "line 2: the weight's cell is empty"),
        ("3,2\n1,2,1\n2,3,\n", None, "line 3: cell 3 is empty"),
        ("4 5\n1 2\n2 3\n", "maxcut", "line 1: .*problem.header=false"),
        ("9 20 0\n1 2 1\n", "maxcut", "truncated"),
        (",\u00e9,e\u0301\n\u00e9,0,1\ne\u0301,1,0\n", "matrix", "line 3: two variables .*accents"),
        ("%%MatrixMarket matrix array complex general\n1 1\n1 1\n", None, "expected the banner"),
        ((FILES / "couplings.mtx").read_text(), "chook", "this is Matrix Market"),
    ],
)
def test_what_is_unclear_is_refused(text, format, message):
    with pytest.raises(InputError, match=message):
        load(text, format)


def write_workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")


FOREIGN = [
    ("xlsx", write_workbook),
    ("GML", lambda path: nx.write_gml(graph_of("words"), path)),
    ("GraphML", lambda path: nx.write_graphml(graph_of("words"), path)),
    ("Pajek", lambda path: nx.write_pajek(graph_of("words"), path)),
    ("npz", lambda path: sp.save_npz(path, sp.csr_matrix(np.eye(2)))),
    ("pickle", lambda path: path.write_bytes(pickle.dumps({}))),
    ("METIS", lambda path: path.write_text("4 4\n2 4\n1 3\n2 4\n1 3\n")),
    ("METIS", lambda path: path.write_text("% weighted\n4 2 001\n2 7\n1 7 4 5\n\n2 5\n")),
]


@pytest.mark.parametrize(("name", "write"), FOREIGN)
@pytest.mark.parametrize("format", [None, "maxcut", "ising"])
def test_other_formats_are_named(name, write, format):
    write(Path("data.npz"))
    with pytest.raises(InputError, match=f"this is .*{name}.*(does not read; \\w|set problem.format)"):
        lit_anneal.load(Path("data.npz").rename("data"), format)


def test_pandas_objects_keep_their_labels():
    assert optimum(lit_anneal.from_ising(pd.Series({1: 1.0, 2: -3.0}), {(1, 2): -1})) == -3
    frame = pd.DataFrame([[-1, 3], [0, -2]], index=["a", "b"], columns=["a", "b"])
    for each in (
        frame,
        frame[["b", "a"]],
        frame.loc[["b", "a"]],
        frame.reset_index(drop=True),
        frame.stack(),
    ):
        problem = lit_anneal.from_qubo(each)
        assert (list(problem.labels), energies(problem).tolist()) == (["a", "b"], [0, -2, -1, 0])
    table = nx.to_pandas_adjacency(graph_of("words"))
    assert_is_cut_of(lit_anneal.from_maxcut(table.iloc[::-1]), graph_of("words"))
    fields = pd.Series(range(5), index=NAMINGS["words"])
    assert lit_anneal.from_couplings(table, fields[::-1]).fields.tolist() == [0, 1, 2, 3, 4]
    for bad in (frame.rename(columns={"b": "c"}), pd.DataFrame(EDGES[:3], columns=["source", "target", "w"])):
        with pytest.raises(InputError, match="DataFrame"):
            lit_anneal.from_qubo(bad)
