import bz2
import gzip
import io
import json
import lzma
import re
from pathlib import Path

import dimod
import numpy as np
import pytest
from helpers import states
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from problems.formats.samples import DIMOD, SAMPLES, TRIANGLE

import lit_anneal
from lit_anneal import InputError
from lit_anneal.problems.formats import FORMATS

TEXT_FORMATS = [name for name in SAMPLES if name != "dimod"]
quick = settings(
    max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def load(content, format=None, name="data.txt", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return lit_anneal.load(name, format, **options)


def assert_means(problem, sense, objective):
    assert (problem.n, problem.sense) == (3, sense)
    for spins in states(3):
        assert problem.objective(problem.energy(spins)) == pytest.approx(
            objective(*problem.values(spins).tolist())
        )


def on_terms(change):
    return lambda text: "".join(line if line[0] in "#%" else change(line) for line in text.splitlines(True))


SAVED_AS = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-without-bom": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": on_terms(lambda line: line.replace(" ", "\t")),
    "spaces-and-blank-lines": lambda text: text.replace("\n", "  \n\n "),
    "comments": on_terms(lambda line: f"# note, with 1 2 3\n{line[:-1]} # more\n"),
    "latin-1-comment": lambda text: text.encode() + "# café\n".encode("latin-1"),
    "title": lambda text: "My problem, saved 2026\n" + text,
    "csv": on_terms(lambda line: line.replace(" ", ",")),
    "padded-csv": on_terms(lambda line: line.replace(" ", ", ").replace("\n", ",,\n,,,\n")),
    "semicolons": on_terms(lambda line: line.replace(" ", ";").replace(".", ",")),
    "decimal-commas": on_terms(lambda line: line.replace(" ", "\t").replace(".", ",")),
    "exponents": lambda text: text.replace("1.5", "15e-1").replace("0.5", "5.0D-1").replace("-2", "\u22122"),
    "real-indices": on_terms(lambda line: re.sub(r"(?<![\d.])(\d)(?= )", r"\1.000e+00", line)),
    "xz": lambda text: lzma.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def test_every_format_has_a_sample():
    assert set(SAMPLES) == set(FORMATS) - {
        "metis",
        "lp",
        "mps",
        "opb",
        "cqm",
        "uai",
        "cnf",
        "wcnf",
    }  # these have tests of their own


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("format", TEXT_FORMATS)
def test_files_as_people_save_them(format, saved_as):
    text, *meaning = SAMPLES[format]
    assert_means(load(SAVED_AS[saved_as](text), format), *meaning)


@pytest.mark.parametrize("saved_as", ["clean", "utf16", "crlf", "gzip"])
@pytest.mark.parametrize(
    "format", ["coo", "maxcut", "biqmac", "orlib", "qbsolv", "qs", "mtx", "dimacs", "dimod"]
)
def test_formats_that_need_no_naming(format, saved_as):
    text, *meaning = SAMPLES[format]
    problem = load(SAVED_AS[saved_as](text), name="DATA.SPARSE.GZ" if format == "biqmac" else "data")
    assert_means(problem, *meaning)
    assert format in problem.notes[0]


@pytest.mark.parametrize(
    ("text", "format", "labels"),
    [
        ("i,j,J\n1,2,1.5\n2,3,-2\n1,1,0.5\n", "ising", [1, 2, 3]),
        (",i,j,J\n0,0,1,1.5\n1,1,2,-2\n2,0,0,0.5\n", "ising", [0, 1, 2]),
        ("1 2 1.5\n2 1 1.5\n3 2 -2\n2 3 -2\n1 1 0.5\n", "ising", [1, 2, 3]),
        ("0 1.5 0\n0 0 -2\n0 0 0\n", "matrix", [0, 1, 2]),
        (",x,y,z\nx,0,1.5,0\ny,1.5,0,-2\nz,0,-2,0\n", "matrix", ["x", "y", "z"]),
        ("x y z\nx 0 1.5 0\ny 1.5 0 -2\nz 0 -2 0\n", "matrix", ["x", "y", "z"]),
        ("x,y,z\n0,1.5,0\n1.5,0,-2\n0,-2,0\n", "matrix", ["x", "y", "z"]),
        ("x;0;1,5;0\ny;1,5;0;-2\nz;0;-2;0\n", "matrix", ["x", "y", "z"]),
        (",0,1,2\n0,0,1.5,0\n1,1.5,0,-2\n2,0,-2,0\n", "matrix", [0, 1, 2]),
        ("1,2,3\n0,1.5,0\n1.5,0,-2\n0,-2,0\n", "matrix", [1, 2, 3]),
        ("1,0,1.5,0\n2,1.5,0,-2\n3,0,-2,0\n", "matrix", [1, 2, 3]),
        ('source,target,weight\nAda,"B, C",1.5\n"B, C",Zoë,-2\n', "maxcut", ["Ada", "B, C", "Zoë"]),
        ("weight,source,target\n1.5,a,b\n-2,b,c\n", "maxcut", ["a", "b", "c"]),
        ("source,target,weight\n5,10,1.5\n10,70,-2\n", "maxcut", [5, 10, 70]),
        ("a b\tc d\t1.5\nc d\te#1\t-2\n", "maxcut", ["a b", "c d", "e#1"]),
        ("#1,#2,1.5\n#2,#3,-2\n".replace("#", "n#"), "maxcut", ["n#1", "n#2", "n#3"]),
    ],
)
def test_headers_and_labels(text, format, labels):
    problem = load(text, format)
    assert_means(problem, *SAMPLES[format][1:])
    assert list(problem.labels) == labels


def test_what_was_done_with_repeats_is_said_and_can_be_changed():
    both_ways = "2 2\n1 2 3\n2 1 3\n"
    assert "counted once" in load(both_ways).notes[-1]
    assert [load(both_ways, duplicates=rule).couplings[0] for rule in (None, "sum")] == [-1.5, -3]
    assert load("# vartype=SPIN\n0 1 3\n1 0 3\n").couplings.tolist() == [-6]


def test_a_coupling_column_may_come_first():
    problem = load("J,i,j\n1,2,3\n", "ising")
    assert (problem.edges.tolist(), problem.couplings.tolist()) == ([[1], [2]], [1])


def test_an_accent_is_one_letter_however_it_is_encoded():
    assert load("a,\u00e9,1\nb,e\u0301,1\n", "maxcut").labels == ["a", "b", "\u00e9"]


def test_overrides_settle_ambiguity():
    assert load(",7,3\n7,0,1\n3,1,0\n", "matrix", header=True).labels == ["7", "3"]
    assert [load("1 2 1,234\n", "ising", decimal=mark).couplings[0] for mark in ("comma", "point")] == [
        1.234,
        1234,
    ]
    assert load("0 1 1\n", "coo", vartype="binary").binary
    assert [load("p,q\na,b\n", header=header).n for header in (True, False)] == [2, 4]
    assert load("é,b,1\n".encode("cp1252"), encoding="cp1252").labels == ["b", "é"]
    assert_means(load(SAMPLES["qbsolv"][0], sense="max"), "max", SAMPLES["qbsolv"][2])


def npy(array, **options):
    buffer = io.BytesIO()
    np.save(buffer, array, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("format", ["matrix", "qubo"])
def test_npy(format):
    table = np.loadtxt(io.StringIO(SAMPLES[format][0]))
    assert_means(load(npy(np.asfortranarray(table, ">f4")), format), *SAMPLES[format][1:])


@pytest.mark.parametrize(
    ("content", "format", "message"),
    [
        ("3 3\n1 2 1\n2 3 1\n", None, "line 3: line 1 declares 3 terms but only 2 follow"),
        ("3 1\n1 2 1\n2 3 1\n", None, "line 3: .* but 2 rows follow"),
        ("2\n" + TRIANGLE, None, "line 5: the file ends too early"),
        ("p qubo 0 3 1 2\n0 0 1\n", None, "line 2: .*truncated"),
        ("3 1\n\n1 4 1\n", None, "line 3: the index 4 is out of the range 1 to 3"),
        ("3 1\n0 1 1\n", None, "line 2: the index 0"),
        ("1 2.5 1\n", "ising", "line 1: the index 2.5 is not a whole number"),
        ("1 2 1\n2 3 nan\n", "ising", "line 2: 'nan' is not a finite"),
        ("1 2 -inf\n2 3 1\n", "ising", "line 1: '-inf' is not a finite"),
        ("l 2 1\n2 3 1\n", "ising", "line 1: 'l' is not a number"),
        ("1,,2\n", "ising", "line 1: a name is empty"),
        ("a,b,oops\nb,c,1\n", "maxcut", "line 1: 'oops' is not a number"),
        ("0 1 0\n1 0\n0 0 0\n", "matrix", "line 2: .*ragged"),
        ("0 1 0\n1 0 0\n", "matrix", "not square"),
        ("0 1 0\n1 0 2\n0 3 0\n", "matrix", "line 2: .*neither symmetric nor triangular"),
        (",1.5,0\n1.5,0,-2\n0,-2,0\n", "matrix", "line 1: a cell is empty.*problem.header"),
        (",1,0\n0,2,-2\n0,0,3\n", "qubo", "line 1: a cell is empty.*problem.header"),
        (",a,b\nb,0,1\na,1,0\n", "matrix", "line 1: .*same order"),
        (
            "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 3\n",
            None,
            "line 4: .*not symmetric",
        ),
        ("0\t1\t1\n0\t1\t2.5\t1\n", "chook", "line 2: .*not a whole number"),
        ("0 1 1\n0 1 2 1\n", "ising", "line 2: .*higher-order"),
        ("", None, "line 1: the file is empty"),
        ("0 0\n", "maxcut", "line 1: the problem has no variables"),
        (bytes(range(256)), None, "line 1: this is a binary file"),
        ("1000000000000 1\n1 2 1\n", None, "line 1: 1,000,000,000,000 variables is beyond the limit"),
        ("1 1e12 1\n", "ising", "line 1: .*the limit on variables"),
        (gzip.compress(b"1 2 3\n", mtime=0)[:-6], "ising", "damaged or truncated"),
        (TRIANGLE, None, "line 2: .*biqmac .*mqlib .*maxcut"),
        ("1 2 1\n2 3 1\n", None, "line 1: .*ising .*coo .*chook .*matrix .*qubo"),
        ("0 1\n1 0\n", None, "set problem.format"),
        ("0 1 1\n", "coo", "problem.vartype"),
        ("1 2 1,234\n", "ising", "line 1: .*problem.decimal"),
        ("p,q\na,b\n", None, "line 1: .*problem.header"),
        ("é,b,1\n".encode("cp1252") + "ü,b,1\n".encode(), None, "line 1: .*problem.encoding"),
        ('{"type":\n', None, "line 2: not valid JSON"),
        (json.dumps(DIMOD | {"quadratic_head": [0, 7]}), None, "quadratic_head"),
        (json.dumps(DIMOD | {"offset": float("nan")}), None, "offset must be finite"),
        (npy(np.eye(2)), None, "problem.format=matrix"),
        (npy(np.eye(3))[:-8], "qubo", "truncated"),
        (npy(np.array([[print]]), allow_pickle=True), "qubo", "not real numbers"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_files_name_their_fault(content, format, message):
    with pytest.raises(InputError, match=f"^data.txt.*{message}"):
        load(content, format)


def test_a_gzip_that_expands_without_end():
    with pytest.raises(InputError, match="expands beyond"):
        load(gzip.compress(b"\n" * 2**24) * 200, "ising")


SYMBOLS = [
    *'0123 \n\t,;.-"#ce{[p',
    "1e9",
    "nan",
    "p qubo",
    "p edge",
    "source,target",
    "\ufeff",
    "%%MatrixMarket",
]


@st.composite
def damaged_samples(draw):
    text = draw(st.sampled_from([sample[0] for sample in SAMPLES.values()]))
    start = draw(st.integers(0, len(text)))
    noise = "".join(draw(st.lists(st.sampled_from(SYMBOLS), max_size=6)))
    return text[:start] + noise + text[start + draw(st.integers(0, 8)) :]


@pytest.mark.filterwarnings("ignore::lit_anneal.InputWarning")
@pytest.mark.parametrize("format", [None, *FORMATS])
@quick
@given(
    content=st.binary(max_size=40)
    | damaged_samples()
    | st.lists(st.sampled_from(SYMBOLS), max_size=25).map("".join)
)
def test_any_bytes_give_a_problem_or_our_own_error(format, content):
    try:
        problem = load(content, format)
    except InputError as error:
        assert str(error).startswith("data.txt")
    else:
        assert np.isfinite(problem.energy(np.ones(problem.n))) and len(problem.labels) == problem.n > 0


TERMS = st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5)), st.floats(-1e6, 1e6), min_size=1)


@quick
@given(terms=TERMS, vartype=st.sampled_from(["SPIN", "BINARY"]), as_json=st.booleans())
def test_round_trips_agree_with_dimod(terms, vartype, as_json):
    model = dimod.BQM(vartype)
    for (u, v), bias in terms.items():
        model.add_linear(u, bias) if u == v else model.add_quadratic(u, v, bias)
    text = f"# vartype={vartype}\n" + "".join(f"{u} {v} {bias!r}\n" for (u, v), bias in terms.items())
    problem = load(json.dumps(model.to_serializable()) if as_json else text)
    spins = states(problem.n)
    np.testing.assert_allclose(
        problem.energy(spins), model.energies((problem.values(spins), problem.labels)), atol=1e-6
    )
