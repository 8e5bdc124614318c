"""read_graph gives the graph that a person would see in the file, or says why it cannot."""

import gzip
import itertools
import re
import time

import networkx as nx
import numpy as np
import pytest

import porthamiltonian as ph
from agents.graph_files import limits, read_graph

pytestmark = pytest.mark.filterwarnings("error")

TOWNS = [("Zürich", "São Paulo", 1.5), ("São Paulo", "Köln", 0.25), ("Köln", "Zürich", 2.0)]
NUMBERED = [(3, 1, 1.5), (1, 20, 0.25), (20, 3, 2.0)]


@pytest.fixture
def read(tmp_path):
    def read(content, name="graph.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return read


def assert_graph(graph, edges, context=None):
    """The same nodes, of the same types and in the same order, and the same edges and weights."""
    expected = nx.Graph()
    expected.add_edges_from((a, b, {"weight": w[0]} if w else {}) for a, b, *w in edges)
    assert type(graph) is nx.Graph, context
    assert repr(list(graph)) == repr(list(expected)), context
    assert list(graph.edges(data="weight")) == list(expected.edges(data="weight")), context


def assert_refused(read, content, line, cause, **options):
    with pytest.raises(ph.ModelError, match=f": line {line}: .*{re.escape(cause)}") as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


def graphml(body, keys="", direction="undirected"):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}\n'
        f'<graph edgedefault="{direction}"><node id="a"/><node id="b"/><node id="c"/>\n'
        f"{body}</graph></graphml>"
    )


def gml(body):
    return f"graph [\nnode [ id 1 ] node [ id 2 ] node [ id 3 ]\n{body}\n]"


# Edge lists


@pytest.mark.parametrize("edges", [TOWNS, NUMBERED], ids=["names", "numbers"])
@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", " ", "   ", "|"])
def test_every_combination_of_habits_gives_the_same_graph(read, edges, delimiter):
    titles = ["", "# roads, 2024\n", "Roads between the towns\n\n", "Roads\nSurvey of 3 May 2024\n"]
    headers = [None, ["source", "target", "weight"], ["From", "To", "Weight"], ["u", "v", "w"]]
    for title, header, width, quote, end in itertools.product(
        titles, headers, [2, 3], [False, True], ["\n", "\r\n\r\n"]
    ):
        rows = [header] if header else []
        for a, b, weight in edges:
            rows.append(
                [str(a), str(b), str(weight).replace(".", "," if ";" in delimiter else ".")]
            )
        text = title + end.join(
            delimiter.join(
                f'"{cell}"' if quote or (" " in cell and delimiter[0] == " ") else cell
                for cell in row[:width]
            )
            for row in rows
        )
        assert_graph(read(text), [edge[:width] for edge in edges], text)


PATH = [("a", "b"), ("b", "c")]
WEIGHTED = [("a", "b", 0.5), ("b", "c", 2.0)]
DIGITS = [(1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("a b", [("a", "b")]),
        ("a\tb\nb c\n", PATH),
        ("a\t\tb\nb\tc\n", PATH),
        ("a,\tb\nb,\tc\n", PATH),
        ("a,b\rb,c\r", PATH),
        ("a,b\r\r\nb,c\r\r\n\x1a", PATH),
        (",a,b,,\n,,,,\n,b,c,,\n", PATH),
        ("Roads,,\nsource,target,weight\na,b,\nb,c,\n", PATH),
        ("sep=;\na;b\nb;c\n", PATH),
        ("```csv\na,b\nb,c\n```\n", PATH),
        ("% one\n// two\na b # three\nb c\n", PATH),
        ("from,to\na,b\n\ufefffrom,to\nb,c\n", PATH),
        ("a b\nb a\nb c\nc b\n", PATH),
        ("target,source\nb,a\nc,b\n", PATH),
        ("source,target,year\na,b,1999\nb,c,2001\n", PATH),
        ("'a','b'\n'b','c'\n", PATH),
        ("a b {}\nb c {}\n", PATH),
        ("a b 0,5\nb c 2\n", WEIGHTED),
        ('a,b,"0,5"\nb,c,2\n', WEIGHTED),
        ("a,b,5e-1 # weak\nb,c,+2.\n", WEIGHTED),
        ("Ort;Nachbar;Stärke\na;b;0,5\nb;c;2\n", WEIGHTED),
        (",x,y,weight\n0,a,b,0.5\n1,b,c,2\n", WEIGHTED),
        ("id,x,y,weight\n0,a,b,0.5\n1,b,c,2\n", WEIGHTED),
        ("Weight (kg),Source,Target\n0.5,a,b\n2,b,c\n", WEIGHTED),
        ("a b {'w': 1, 'weight': np.float64(0.5)}\nb c {'weight': 2}\n", WEIGHTED),
        ("Karate club\n1 2\n2 3\n", DIGITS),
        ("Edges from Ulm to Bonn\n1 2\n2 3\n", DIGITS),
        ("# FromNodeId\tToNodeId\n1\t2\n2\t3\n", DIGITS),
        ("1,2.0\n2,3.0\n", DIGITS),
        ("1E+00,2\n2E+00,3\n", DIGITS),
        ("1;1 000\n1000;2\n", [(1, 1000), (1000, 2)]),
        ("7,007\n007,8\n", [("7", "007"), ("007", "8")]),
        ("1.1 1.10\n1.10 2\n", [("1.1", "1.10"), ("1.10", "2")]),
        ("1,2\n2,x\n", [("1", "2"), ("2", "x")]),
        ("1 1\n1 2\n", [(1, 1), (1, 2)]),
        ("1 2\n3 4\n", [(1, 2), (3, 4)]),
        ("a,b,1\nc,d,2\n", [("a", "b", 1), ("c", "d", 2)]),
        ("node1,node2\nnode2,node3\n", [("node1", "node2"), ("node2", "node3")]),
        ("u v\nv w\n", [("u", "v"), ("v", "w")]),
        ("NA,EU\nEU,AS\n", [("NA", "EU"), ("EU", "AS")]),
        ("Hall,Room #5\nRoom #5,O'Neil\n", [("Hall", "Room #5"), ("Room #5", "O'Neil")]),
        ('"#a","#b"\n"#b",c\n', [("#a", "#b"), ("#b", "c")]),
        ('"Lee, A";"B ""C"""\n"Lee, A";D\n', [("Lee, A", 'B "C"'), ("Lee, A", "D")]),
        ("“New York” Rome\nRome 'La Paz'\n", [("New York", "Rome"), ("Rome", "La Paz")]),
        ("a,Zoe\u0308\nZoë\xa0,b\n", [("a", "Zoë"), ("Zoë", "b")]),
        ("a;b;1,250\n", [("a", "b", 1.25)]),
        ("a,b,1.250\n", [("a", "b", 1.25)]),
        ("a;b;1.250\nb;c;0,5\n", [("a", "b", 1250), ("b", "c", 0.5)]),
        ("a;b;1.250\nb;c;0.5\n", [("a", "b", 1.25), ("b", "c", 0.5)]),
        ('a,b,"1,250.5"\nb,c,−1\n', [("a", "b", 1250.5), ("b", "c", -1)]),
    ],
)
def test_edge_list(read, text, edges):
    assert_graph(read(text), edges)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("person,friend\nAnn,Bob\nBob,Cy\n", 1, "a heading or an edge"),
        ("Ring 2\n1 2\n2 3\n", 1, "a heading or an edge"),
        ("A graph\n\nA B\nB C\n", 1, "a heading or an edge"),
        ("Ring of 3\na b 1\nb c 1\n", 1, "a heading or an edge"),
        ("3 2\n0 1\n1 2\n", 1, "a heading or an edge"),
        ("source target\nsource a\na target\n", 1, "a heading or an edge"),
        ("a b\nb c 2\nc d 3\n", 1, "does not fit"),
        ("a;b\nb,c\nc,d\n", 1, "does not fit"),
        ("New York Rome\nRome Oslo\nOslo Bern\n", 1, "does not fit"),
        ("a,b\nfrom,to\nb,c\n", 1, "does not fit"),
        ("a,b,1\n\nb,c\nc,d,1\n", 3, "no weight, but the one on line 1"),
        ("a,b\nb,c\nc\n", 3, "expected two nodes"),
        ("a,b\nb,c\nc;d\n", 3, "expected two nodes"),
        ("a,b,1\nb,,2\n", 2, "a node is missing"),
        (",2\n2,3\n3,4\n", 1, "a node is missing"),
        ("1,2\n#REF!,2\n2,3\n", 2, "a node is missing"),
        ("1,2\n2,NA\n", 2, "a node is missing"),
        ("a,b,0,5\nb,c,1,5\n", 1, "4 columns"),
        ("from,to\na,b,1\nb,c,1\n", 2, "3 columns, but line 1 has 2"),
        ("p,q,r,s\n1,2,3,4\n", 1, "name them source and target"),
        ("a,b,1\nb,c,heavy\n", 2, "'heavy' is not a finite number"),
        ("a,b,1\nb,c,nan\n", 2, "not a finite number"),
        ("a,b,1e999\n", 1, "not a finite number"),
        ("a;b;2\nb;c;1.250\n", 2, "may be 1.25 or 1250"),
        ("a\tb\t1,250\n", 1, "may be 1.25 or 1250"),
        ("a,b,1\nb,a,2\n", 2, "2.0 here and 1.0 on line 1"),
        ('a,b\nb,"c\nc,d\n', 2, "not closed"),
        ("#a,#b\nc,#b\nc,d\n", 1, "may start a comment or name a node"),
        ("a,b\nb,c # new\n", 2, "a comment or part of a name"),
        ("1 -> 2\n2 -> 3\n", 1, "'->' does not look like a node"),
        ("(1, 2)\n(1, 3)\n", 1, "does not look like a node"),
        ("a,b;\na,c;\n", 1, "does not look like a node"),
        ("a b\t1\nb c\t1\n", 1, "one node or two"),
        ("0 1 1\n1 0 1\n1 1 0\n", 1, "adjacency matrix"),
        (",a,b\na,0,1\nb,1,0\n", 1, "adjacency matrix"),
        ("a b\nb c\nTotal 2\n", 3, "summary"),
        ("1 2\n2 3\nExported 2024\n", 3, "stands apart"),
        ("1;1000\n1.000;2\n", 2, "may be the node"),
        ("a,b\nb,\0c\n", 2, "not text"),
    ],
)
def test_doubtful_edge_list_is_refused(read, text, line, cause):
    assert_refused(read, text, line, cause)


def test_options_settle_what_is_doubtful(read):
    text = "person,friend\nAnn,Bob\n"
    assert_graph(read(text, header=True), [("Ann", "Bob")])
    assert_graph(read(text, header=False), [("person", "friend"), ("Ann", "Bob")])
    assert_graph(read("from,to\n" + text), [("person", "friend"), ("Ann", "Bob")])
    assert_graph(read("a b\t1\nb c\t1\n", delimiter=" "), [("a", "b", 1), ("b", "c", 1)])
    assert_graph(read("a b\t1\nb c\t1\n", delimiter="\t"), [("a b", "1"), ("b c", "1")])
    assert_graph(read("a:b\nb:c\n", delimiter=":"), PATH)


def test_further_columns_become_attributes(read):
    graph = read("Source,Target,Type,rest,Weight\na,b,road,3,0.5\nb,c,,4,2\n")
    assert graph.edges["a", "b"] == {"Type": "road", "rest": 3.0, "weight": 0.5}
    assert graph.edges["b", "c"] == {"rest": 4.0, "weight": 2.0}


def test_labels_are_not_executed(read, tmp_path):
    label = f"open({str(tmp_path / 'made')!r},'w')"
    assert list(read(f'a,"{label}"\n')) == ["a", label]
    assert_refused(read, f"a b {{'weight': {label}}}\n", 1, "not a finite number")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n1 2\n",
        gml("multigraph 0 " + "edge [ source 1 target 2 ] edge [ source 2 target 3 ]" * 2),
    ],
)
def test_a_repeated_edge_counts_once_with_a_warning(read, text):
    with pytest.warns(UserWarning, match="line 3: repeats the edge"):
        assert_graph(read(text), DIGITS)


# Encodings

TOWNS_CSV = "".join(f"{a},{b},{weight}\r\n" for a, b, weight in TOWNS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert_graph(read(TOWNS_CSV.encode(encoding)), TOWNS)


def test_windows_1252_is_assumed_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 1: .*Windows-1252.*Zürich"):
        assert_graph(read(TOWNS_CSV.encode("cp1252")), TOWNS)
    assert_graph(read(TOWNS_CSV.encode("cp1252"), encoding="cp1252"), TOWNS)


def test_other_code_pages_must_be_named(read):
    data = "a,b\nb,Москва\n".encode("cp1251")
    assert_refused(read, data, 2, "save the file as UTF-8")
    assert_graph(read(data, encoding="cp1251"), [("a", "b"), ("b", "Москва")])


def test_mixed_encodings_do_not_make_two_nodes_of_one(read):
    assert_refused(read, "a,Köln\n".encode() + "Köln,b\n".encode("cp1252"), 2, "not UTF-8")


def test_xml_declares_its_encoding(read):
    text = '<?xml version="1.0" encoding="windows-1250"?>' + graphml('<node id="Łódź"/>')
    assert list(read(text.encode("cp1250")))[-1] == "Łódź"
    assert list(read(text.encode("utf-16")))[-1] == "Łódź"


# Files that other programs write


@pytest.mark.parametrize("name", ["graph", "graph.gz"])
@pytest.mark.parametrize(
    "write", [nx.write_edgelist, nx.write_weighted_edgelist, nx.write_gml, nx.write_graphml]
)
def test_what_networkx_writes(tmp_path, write, name):
    club = nx.karate_club_graph()
    write(club, tmp_path / name)
    graph = read_graph(tmp_path / name)
    assert set(graph) == set(club)
    assert nx.utils.edges_equal(graph.edges(data=True), club.edges(data=True))


def test_what_numpy_writes(tmp_path):
    np.savetxt(tmp_path / "edges", NUMBERED)
    assert_graph(read_graph(tmp_path / "edges"), NUMBERED)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
def test_direction_parallel_edges_and_attributes_survive(tmp_path, write, kind):
    original = kind()
    original.add_node("alone & <far>", mass=2.5, fixed=True)
    original.add_weighted_edges_from([*TOWNS, ("São Paulo", "Zürich", 1.125), *TOWNS[:1]])
    write(original, tmp_path / "graph")
    graph = read_graph(tmp_path / "graph")
    assert type(graph) is kind
    assert list(graph.nodes(data=True)) == list(original.nodes(data=True))
    assert list(graph.edges(data="weight")) == list(original.edges(data="weight"))


@pytest.mark.parametrize("key", ["weight", "Weight", "value"])
def test_gml_weights(read, key):
    text = gml(f"edge [ source 1 target 2 {key} 1e-05 ] edge [ source 2 target 3 {key} 2 ]")
    assert_graph(read('Creator "a [ b" # "\n' + text), [(1, 2, 1e-5), (2, 3, 2)])


def test_gml_labels_that_repeat_do_not_merge_nodes(read):
    graph = read('graph [ node [ id 4 label "x" ] node [ id 5 label "x" ] ]')
    assert list(graph.nodes(data="label")) == [(4, "x"), (5, "x")]


def test_graphml_default_weight(read):
    keys = '<key id="w" for="edge" attr.name="Weight"><default>0.5</default></key>'
    body = '<edge source="a" target="b"/><edge source="b" target="c"><data key="w">2</data></edge>'
    assert_graph(read(graphml(body, keys)), WEIGHTED)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (gml("edge [ source 1 target 9 ]"), 3, "'9', which is not a node's id"),
        (gml("edge [ source 1 ]"), 3, "exactly one target"),
        (gml("edge [ source 1 target 2 weight NAN ]"), 3, "not a finite number"),
        (gml("node [ id 1 ]"), 3, "a second node"),
        (gml('node [ id 4 label "x ]'), 3, "never closed"),
        (gml("node [ id 4\nnode [ id 5 ] ]"), 4, "is a ] missing"),
        (gml("edge [ source 1 target 2 ]")[:-1], 1, "cut off"),
        (gml("") + "\n" + gml(""), 5, "a second graph"),
        (graphml('<edge source="a" target="z"/>'), 3, "'z', which is not a node's id"),
        (graphml('<edge source="a"/>'), 3, "no target"),
        (graphml('<node id="d"><data key="k">1</data></node>'), 3, "no <key>"),
        (graphml('<node id="d"><graph/></node>'), 3, "nested graphs"),
        (graphml("</graph><graph>"), 3, "a second graph"),
        (graphml("<hyperedge/>"), 3, "hyperedges"),
        (
            graphml('<edge source="a" target="b"/><edge source="b" target="c" directed="true"/>'),
            3,
            "mixed",
        ),
        ("\n" + graphml("")[:-5], 4, "malformed XML"),
        ("<gexf></gexf>", 1, "save the graph as GraphML"),
    ],
)
def test_faulty_gml_and_graphml_are_refused(read, text, line, cause):
    assert_refused(read, text, line, cause)


# Files and arguments that cannot be read


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "no edges"),
        ("source,target\n", {}, "no edges"),
        ("graph [ ]", {}, "no nodes"),
        (b"PK\x03\x04", {}, "workbook"),
        (gzip.compress(b"a b\n", mtime=0)[:-5], {}, "cannot read"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 1\n", {}, "Matrix Market"),
        ("*Vertices 2\n*Edges\n1 2\n", {}, "Pajek"),
        ("graph G {\n1 -- 2\n}", {}, "Graphviz"),
        ("[[1, 2],\n[2, 3]]", {}, "JSON"),
        ("a b", {"encoding": "klingon"}, "unknown encoding"),
        ("a b", {"delimiter": "tab"}, "one character"),
        ("a b", {"header": 0}, "True, False or None"),
        (gml(""), {"header": True}, "for edge lists"),
    ],
)
def test_unusable_content(read, content, options, cause):
    with pytest.raises(ph.ModelError, match=cause):
        read(content, **options)


def test_unusable_path(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ph.ModelError, match=re.escape(f"{path}: cannot read")):
            read_graph(path)
    with pytest.raises(ph.ModelError, match="not Graph"):
        read_graph(nx.Graph())


ENTITIES = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
PAST_A_LIMIT = {
    "lists are nested deeper": "graph [ " + "a [ " * 10**6,
    "elements are nested deeper": "<graphml>" + "<a>" * 10**6,
    "entities": f'<!DOCTYPE graphml [<!ENTITY e0 "x">{ENTITIES}]>' + graphml('<node id="&e9;"/>'),
    "100,000 characters": "a b " * 10**6,
    "10,000,000 lines": "\n" * (10**7 + 1),
}


@pytest.mark.parametrize("cause", PAST_A_LIMIT)
def test_limits_are_enforced_quickly(read, cause):
    start = time.process_time()
    with pytest.raises(ph.ModelError, match=cause):
        read(PAST_A_LIMIT[cause])
    assert time.process_time() - start < 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_applies_after_decompression(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    with pytest.raises(ph.ModelError, match="limit of 1 MiB"):
        read(pack(b"a b\n" * 2**19))
