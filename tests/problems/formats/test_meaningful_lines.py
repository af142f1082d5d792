"""A line that has a meaning is used, or else named. It never passes for a title, a comment or a variable."""

import itertools
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import lit_anneal
from lit_anneal import InputError
from lit_anneal.util.errors import InputWarning


def load(text, suffix, **options):
    Path(f"model.{suffix}").write_text(text)
    return lit_anneal.load(f"model.{suffix}", **options)


def solved(text, suffix, **options):
    with warnings.catch_warnings(action="error", category=InputWarning):
        problem = load(text, suffix, **options)
    return lit_anneal.solve(problem, protocol="search", threads=1)


def warned(message):
    return pytest.warns(InputWarning, match=message)


CRATES = "Maximize\n load: 2 big + small\nSubject To\n van: big + small <= 9\nBounds\n small <= 5\n{}\nEnd\n"


@pytest.mark.parametrize(
    "lists",
    [
        "Binary\n big\nInt\n small",
        "BINS\n big\nints\n small",
        "  Binaries big\n  Generals small",
        "\tBinary\n\t\tbig\n\tInteger small",
        "Generals:\n small\n Binary: big",
    ],
)
def test_every_spelling_of_a_header_starts_its_section(lists):
    result = solved(CRATES.format(lists), "lp")
    assert (result.best_objective, result.assignment) == (7, {"big": 1, "small": 5})


@pytest.mark.parametrize(
    "lists", ["Binary\n big\nGenerls\n small", "Binary big General small", "Binary\n big\nFree\n small"]
)
def test_a_misplaced_or_misspelt_header_is_refused(lists):
    with pytest.raises(
        InputError, match=r"line \d: '\w+' is in no row, and looks like the name of a section"
    ):
        load(CRATES.format(lists), "lp")


def test_a_variable_may_have_a_headers_name():
    text = "Maximize\n gain: a +\n int\n + 2 bins\nSubject To\n int + a + bins <= 4\n"
    text += "Bounds\n bins <= 1\nGeneral\n a int bins\nEnd"
    assert solved(text, "lp").best_objective == 5


def test_a_word_that_could_be_a_header_is_pointed_out():
    with warned("line 9 lists 'Whole', which is in no row"):
        load(CRATES.format("Binary\n big\nWhole\n small"), "lp")


KILN_LP = (
    "Minimize\n 3 kiln + 5 shop\nSubject To\n kiln + shop >= {}\nBounds\n 2.5 <= kiln <= 6\n{}\n kiln\nEnd\n"
)
KILN_MPS = """NAME
ROWS
 N cost
 G need
COLUMNS
 kiln cost 3 need 1
 shop cost 5 need 1
RHS
 rhs need {}
BOUNDS
 LO b kiln 2.5
 {} b kiln 6
ENDATA
"""


@pytest.mark.parametrize(
    ("need", "is_integer", "cost"), [(1, False, 5), (2, False, 7.5), (2, True, 9), (7, False, 23)]
)
def test_a_semi_continuous_variable_is_zero_or_within_its_bounds(need, is_integer, cost):
    lp = KILN_LP.format(need, "Semi-Integer" if is_integer else "semis")
    mps = KILN_MPS.format(need, "SI" if is_integer else "SC")
    assert [solved(lp, "lp").best_objective, solved(mps, "mps").best_objective] == pytest.approx([cost] * 2)


PAIR = """{}NAME
ROWS
 N cost
 L cap
COLUMNS
 p cost -4 cap 1
 q cost -1 cap 1
RHS
 r cap 2{}
BOUNDS
{}
ENDATA
"""
BITS = " BV b p\n BV b q"
GLPK = "* Problem:    pair\n* Class:      MIP\n* Rows:       1\n* Format:     Fixed MPS\n*\n"


@pytest.mark.parametrize("bound", [" FX b p 0", " UP b p 0"])
def test_a_binary_keeps_its_narrower_bounds_in_any_order(bound):
    for bounds in (f"{bound}\n{BITS}", f"{BITS}\n{bound}"):
        assert solved(PAIR.format("", "", bounds), "mps").best_objective == -1


def test_a_bound_that_replaces_another_is_pointed_out():
    with warned("line 12 replaces the upper bound 0 of 'p' with 1"):
        load(PAIR.format("", "", " FX b p 0\n UP b p 1"), "mps")


def test_a_dollar_starts_a_comment_unless_it_starts_a_name():
    text = PAIR.format("", " $ two at most", BITS + "  $why").replace("L cap", "L cap $ room")
    assert solved(text, "mps").best_objective == solved(text.replace(" p", " $p"), "mps").best_objective == -5


def test_a_column_may_first_appear_in_the_bounds():
    with warned("line 13 bounds 'idle', which is not in COLUMNS"):
        problem = load(PAIR.format("", "", BITS + "\n FR b idle"), "mps")
    assert problem.variables == ["idle", "p", "q"]


def test_the_halves_of_a_square_add_up():
    bounds = " UI b p 2\n UI b q 2\nQCMATRIX cap\n p p 0.5\n p p 0.5"  # p + q + p^2 <= 2
    assert solved(PAIR.format("", "", bounds), "mps").best_objective == -4


def test_glpks_constants_are_read_as_glpk_means_them():
    text = CRATES.format("Binary\n big").replace("Subject", "\\* constant term = -2.5 *\\\nSubject")
    assert solved(text, "lp").best_objective == pytest.approx(4.5)
    with warned("GLPK's header, so the objective's constant is 8"):
        problem = load(PAIR.format(GLPK, " cost 8", BITS), "mps")
    assert lit_anneal.solve(problem, protocol="search").best_objective == 3
    assert solved(PAIR.format("", " cost 8", BITS), "mps").best_objective == -13


@pytest.mark.parametrize("product", ["", " +0 x1 x2 x3"])
@pytest.mark.parametrize(("scale", "offset", "sense", "best"), [(0.25, 6, "min", 2), (-0.5, -10, "max", 4)])
def test_scips_scale_and_offset_are_undone(scale, offset, sense, best, product):
    comments = f"*   Obj. scale       : {scale}\n*   Obj. offset      : {offset}\n"
    result = solved(f"{comments}min: +2 x1 +7 x2{product};\n+1 x1 +1 x2 >= 1;\n", "opb")
    assert (result.instances[0].sense, result.best_objective) == (sense, best)


CLAUSE = "p cnf 2 1\n1 2 0\n"


@pytest.mark.parametrize(
    ("text", "suffix", "meaning"),
    [
        *(
            (f"{line}\n{CLAUSE}", "cnf", "count over some")
            for line in ("c ind 2 0", "c p show 1 0", "cr 1 0")
        ),
        ("c t pwmc\n" + CLAUSE, "cnf", "count over some"),
        ("c p weight -1 1/3 0\n" + CLAUSE, "cnf", "weighted count"),
        ("c weights 0.3 0.7 0.5 0.5\n" + CLAUSE, "cnf", "weighted count"),
        ("c MUST MULTIPLY BY 2**3\n" + CLAUSE, "cnf", "weighted count"),
        ("c offset = 4\nh 1 0\n2 -1 0\n", "wcnf", "a constant"),
        ("* p show x1 0\n* ind 1 0\n+1 x1 >= 1;\n", "opb", "count over some"),
        ("\\   Obj. scale : 0.5\n" + CRATES.format(""), "lp", "a factor"),
        (PAIR.format("* Obj. offset : -3\n", "", BITS), "mps", "a constant"),
        (PAIR.format("* Objective sense is MAX\n", "", BITS), "mps", "says to maximise"),
        (PAIR.format("* Maximize\n", "", BITS), "mps", "says to maximise"),
        ("# vartype=SPIN\n# offset=1.5\n0 1 2\n", "coo", "a constant"),
        ("# Nodes: 9 Edges: 3\n1 2\n2 3\n3 4\n", "txt", "declares 9 nodes"),
    ],
)
def test_a_meaning_that_is_not_used_is_in_a_warning_and_the_results_notes(text, suffix, meaning):
    with warned(rf"model.{suffix}: line \d .*{meaning}"):
        problem = load(text, suffix)
    assert any(meaning in note for note in lit_anneal.solve(problem, protocol="search").notes)


def test_ordinary_comments_say_nothing():
    solved("c t mc\nc index of weights\nc random 3-SAT\nc offset 0\n" + CLAUSE, "cnf")
    comments = "* Obj. scale : 1\n* Obj. offset : 0\n* maximum flow in a network\n"
    assert solved(PAIR.format(comments, "", BITS), "mps").best_objective == -5


def test_the_readers_notes_are_printed_once_and_stored(train):
    Path("graph.gr").write_text("p edge 2 1\nn 1 3\ne 1 2\n")
    assert train("graph.gr", "out=run")[1].count("the nodes have weights") == 1
    assert "the nodes have weights" in lit_anneal.resume("run").notes[1]


def test_an_xor_clause_holds_if_an_odd_number_of_its_literals_do():
    problem = load("p cnf 3 3\nx1 -2 3 0\nx -1 2 0\n-3 0\n", "cnf")
    for a, b, c in itertools.product((0, 1), repeat=3):
        broken = 1 - (a ^ (1 - b) ^ c) + 1 - ((1 - a) ^ b) + c
        assert problem.energy(2 * np.array([a, b, c]) - 1) == broken


@pytest.mark.parametrize(
    ("line", "name"), [("a 1 0", "quantifiers"), ("k 1 1 2 0", "cardinality"), ("w 1 0.5", "weighted count")]
)
def test_other_kinds_of_line_among_clauses_are_named(line, name):
    with pytest.raises(InputError, match=f"line 2: .*{name}"):
        load(f"p cnf 2 1\n{line}\n1 2 0\n", "cnf")


def test_a_negative_weight_rewards_a_broken_clause():
    result = solved("h 1 2 0\n-5 2 0\n1 -1 0\n", "wcnf")
    assert (result.best_objective, result.assignment) == (-4, {1: 1, 2: 0})


BAYES = "BAYES\n2\n2 3\n2\n1 0\n2 0 1\n2\n0.4 0.6\n6\n{}\n"


def test_a_bayesian_networks_rows_are_checked():
    solved(BAYES.format("0.1 0.2 0.7 0.5 0.25 0.25"), "uai")
    with pytest.raises(InputError, match="line 10: the rows of factor 1 do not sum to 1, but its columns do"):
        load(BAYES.format("0.1 0.5 0.2 0.25 0.7 0.25"), "uai")
    with warned("the rows of factor 1 do not sum to 1"):
        load(BAYES.format("1 2 7 2 1 1"), "uai")


@pytest.mark.parametrize("options", [{}, {"format": "maxcut"}])
@pytest.mark.parametrize("header", ["p ds 7 3", "c why\np tw 7 3", "p cep 7 3", "p ocr 3 4 3"])
def test_a_pace_header_declares_the_nodes(header, options):
    text = f"{header}\n1 4\n1 5\nc between\n2 5\n"  # a path of four, and three nodes alone
    tasks = ("independent_set", "dominating_set", "clique")
    assert [solved(text, "gr", task=task, **options).best_objective for task in tasks] == [5, 5, 2]


def test_other_p_lines_are_never_titles():
    with pytest.raises(InputError, match=r"line 1: .*'p hs'"):
        load("p hs 4 2\n1 2\n3 4\n", "hgr")
    with warned("line 1 declares the model's sizes"):
        load("p bqp 9 1\n2 1\n1 2 1.5\n", "txt", format="biqmac")
    assert load("p q 2\nq r 1\n", "txt").variables == ["p", "q", "r"]
    assert solved("p sp 3 2\na 1 2 7\na 2 1 7\n", "gr").best_objective == 7


@pytest.mark.parametrize(
    ("text", "n", "cut"),
    [
        ("% bip unweighted\n1 1\n1 2\n2 1\n2 2\n", 4, 4),
        ("% bip posweighted\n% 2 2 4\n1\t1\t2.5\t1000\n2\t1\t4\t1001\n", 6, 6.5),
        ("% sym unweighted\n% 3 5 5\n1 2 \n2 3 \n3 1 \n", 5, 2),
    ],
)
def test_konects_header_gives_the_sides_and_the_nodes(text, n, cut):
    result = solved(text, "txt")
    assert (result.instances[0].n, result.best_objective) == (n, cut)


def test_what_konect_cannot_mean_is_refused():
    with pytest.raises(InputError, match=r"line 1: .*dynamic network"):
        load("% sym dynamic\n1 2 +1 5\n1 2 -1 6\n", "txt")
    with pytest.raises(InputError, match="line 3: the node 3 is out of the range 1 to 2"):
        load("% bip unweighted\n% 1 2 2\n1 3\n", "txt")


def weighted_graph(seed):
    graph = nx.convert_node_labels_to_integers(nx.gnp_random_graph(7, 0.35, seed), 1)
    weights = np.random.default_rng(seed).integers(0, 20, 7).tolist()
    nx.set_node_attributes(graph, dict(zip(graph, weights)), "weight")
    return graph


def as_dimacs(graph):
    nodes = [f"n {node} {weight}" for node, weight in graph.nodes(data="weight")]
    return "\n".join([f"p edge 7 {graph.size()}", *nodes, *(f"e {u} {v}" for u, v in graph.edges)])


def as_metis(graph):
    rows = (" ".join(map(str, [weight, *graph[node]])) for node, weight in graph.nodes(data="weight"))
    return "\n".join(["% weighted nodes", f"7 {graph.size()} 010", *rows])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("task", ["independent_set", "clique", "dominating_set"])
def test_node_weights_count_in_every_kind_of_set(task, seed):
    graph = weighted_graph(seed)
    is_allowed = {
        "independent_set": lambda nodes: not graph.subgraph(nodes).size(),
        "clique": lambda nodes: not nx.complement(graph).subgraph(nodes).size(),
        "dominating_set": lambda nodes: nx.is_dominating_set(graph, nodes),
    }[task]
    subsets = (nodes for size in range(8) for nodes in itertools.combinations(graph, size))
    weights = [sum(graph.nodes[node]["weight"] for node in nodes) for nodes in subsets if is_allowed(nodes)]
    results = [
        lit_anneal.solve(graph, task=task, protocol="search"),
        solved(as_dimacs(graph), "clq", task=task),
        solved(as_metis(graph), "graph", task=task),
    ]
    assert {each.best_objective for each in results} == {min(weights) if "dom" in task else max(weights)}


def test_a_node_weight_that_is_no_number_matters_only_in_a_set():
    graph = nx.path_graph(3)
    graph.nodes[1]["weight"] = "heavy"
    assert lit_anneal.solve(graph, protocol="search").best_objective == 2
    with pytest.raises(InputError, match="the weight of the node 1 is not a finite number"):
        lit_anneal.solve(graph, task="clique")


def test_metis_has_edge_weights_and_blank_lines_for_lone_nodes():
    text = "4 2 1\n3 5\n\n1 5 4 2\n3 2\n"
    assert solved(text, "graph").best_objective == solved(text, "txt", format="metis").best_objective == 7
    with pytest.raises(InputError, match=r"set problem\.format=metis"):
        load(text, "txt")
    with pytest.raises(InputError, match="line 4: node 4 does not list this edge too"):
        load(text.removesuffix("3 2\n"), "metis")


@pytest.mark.parametrize("options", [{"task": "clique"}, {"task": "dominating_set"}, {"states": 4}])
def test_a_graph_without_nodes_gives_zero(options):
    assert lit_anneal.solve(nx.Graph(), **options).best_objective == 0
