"""The habits of published graph files and of the editors that write them, in small files."""

import networkx as nx
import pytest

import agents
import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "graph").write_bytes(text.encode())
        return agents.read_graph(tmp_path / "graph")

    return read


def gml(nodes, edges, *lines):
    """One key on each line, as Gephi and yEd write. An entry's further lines follow its ids."""
    text = ["graph", "[", *lines]
    for name, *more in nodes:
        text += ["node", "[", f"  id {name}", *more, "]"]
    for a, b, *more in edges:
        text += ["edge", "[", f"  source {a}", f"  target {b}", *more, "]"]
    return "\n".join([*text, "]"])


def graphml(edges, inside="", default="undirected"):
    nodes = "".join(f'<node id="{k}"/>' for k in range(3))
    return f'<graphml><graph edgedefault="{default}">{inside}{nodes}{edges}</graph></graphml>'


THREE = [(0,), (1,), (2,)]


@pytest.mark.parametrize("directed", [0, 1])
def test_parallel_edges_need_no_declaration_and_equal_those_of_graphml(read, directed):
    links = [(0, 1, 2), (0, 1, 2), (0, 1, 5), (1, 0, 1), (1, 2, 3)]
    edges = [(a, b, f"value {w}") for a, b, w in links]
    xml = "".join(
        f'<edge source="{a}" target="{b}"><data key="w">{w}</data></edge>' for a, b, w in links
    )
    key = '<key id="w" for="edge" attr.name="weight"/>'
    expected = nx.MultiDiGraph() if directed else nx.MultiGraph()
    expected.add_weighted_edges_from(links)
    for graph in (
        read(gml(THREE, edges, f"directed {directed}")),
        read(graphml(xml, key, "directed" if directed else "undirected")),
    ):
        assert type(graph) is type(expected)
        assert list(graph.edges(data="weight")) == list(expected.edges(data="weight"))
        assert len(agents.AgentModel(graph).links) == 5


def test_a_symmetric_listing_is_one_edge_for_each_pair(read):
    edges = [(0, 1), (1, 0), (1, 2), (2, 1)]
    with pytest.warns(UserWarning, match="once in each direction.*multigraph 1"):
        assert list(read(gml(THREE, edges)).edges) == [(0, 1), (1, 2)]
    assert read(gml(THREE, edges, "multigraph 1")).number_of_edges() == 4
    assert read(gml(THREE, edges[:3])).number_of_edges() == 3
    assert read(gml(THREE, [(0, 1, "value 1"), (1, 0, "value 2")])).size("weight") == 3


@pytest.mark.parametrize("declared", ["", "directed 0", "directed 1"])
@pytest.mark.parametrize("own", [0, 1])
def test_the_edges_own_direction_overrules_the_graphs(read, declared, own):
    graph = read(gml(THREE, [(1, 0, f"directed {own}"), (1, 2, f"directed {own}")], declared))
    assert graph.is_directed() == bool(own)
    assert graph.has_edge(0, 1) != bool(own)
    assert graph.edges[1, 0] == {}


@pytest.mark.parametrize("mark", ['directed="False"', 'directed="0"', 'type="undirected"'])
def test_so_it_does_in_graphml(read, mark):
    assert read(graphml('<edge source="0" target="1"/>', default="Directed")).is_directed()
    assert not read(graphml(f'<edge source="0" target="1" {mark}/>', "", "directed")).is_directed()


def test_a_group_is_no_node(read):
    nodes = [(0, 'label "a"', "gid 2"), (1, 'label "b"', "gid 2"), (2, 'label "a"', "isGroup\t1")]
    with pytest.warns(UserWarning, match="isGroup 1.*left out"):
        graph = read(gml(nodes, [(0, 1)]))
    assert list(graph) == ["a", "b"]
    assert list(graph.edges) == [("a", "b")]
    assert len(read(gml([(0, "isGroup 0")], []))) == 1


@pytest.mark.parametrize("end", ["\n", " \r\n"])
@pytest.mark.parametrize(
    ("creator", "names"),
    [
        ("", ["New York", "New York City", "Route 66 West", "St. Mary (old)", "Bonn"]),
        ("Creator Gephi", ["New York", "New York City", "Apollo Mission 11", "Apollo Mission 12"]),
        ('Creator "Gephi"', ["Room #5", "Room #6", "12 Main Street", "Smith [2]", "7"]),
    ],
)
def test_unquoted_ids_may_hold_spaces(read, creator, names, end):
    edges = list(nx.utils.pairwise(names))
    graph = read(gml([(name,) for name in names], edges, creator).replace("\n", end))
    assert list(graph.nodes(data=True)) == [(name, {}) for name in names]
    assert list(graph.edges) == edges


def test_several_keys_on_a_line_are_not_taken_for_a_name(read):
    text = """graph [
        node [
            id a mass 2.5 # heavy
            note "two lines,
            id of no node"
        ] node [
            id b # light
        ] node [
            id c ] edge [
            source a target b
        ] ]"""
    graph = read(text)
    assert list(graph.nodes(data="mass")) == [("a", 2.5), ("b", None), ("c", None)]
    assert graph.nodes["a"]["note"].endswith("id of no node")
    assert list(graph.edges) == [("a", "b")]


def test_keys_may_stand_inside_the_graph_and_share_an_id(read):
    keys = (
        '<key id="k" for="edge" attr.name="Weight"><default>4</default></key>'
        '<key id="k" for="node" attr.name="mass" attr.type="int"/>'
    )
    body = (
        '<node id="3"><data key="k">7</data></node><edge source="0" target="1"/>'
        '<edge source="1" target="2"><data key="k">0.5</data></edge>'
    )
    graph = read(graphml(body, keys))
    assert list(graph.edges(data="weight")) == [(0, 1, 4.0), (1, 2, 0.5)]
    assert graph.nodes[3] == {"mass": 7}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gml(THREE, [(0, 1, "directed 0"), (1, 2)], "directed 1"), "mixed"),
        (gml(THREE, [(0, 1, 'directed "both"')]), "directed is 'both'; write 1 or 0"),
        (gml(THREE, [], "directed 2"), "directed is '2'"),
        (gml([(0,), (1, "isGroup 1")], [(0, 1)]), "ends at the group '1'"),
        (graphml("", default="mixed"), "write directed or undirected"),
    ],
    ids=["mixed", "edge", "graph", "group", "edgedefault"],
)
def test_what_has_no_one_meaning_is_refused(read, text, cause):
    with pytest.raises(ph.ModelError, match=rf"line \d+: .*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "other", ["new york", "NEW YORK", "New York.", "New  York", "\uff2eew York"]
)
@pytest.mark.parametrize(
    "template",
    [
        'from,to\nNew York,Rome\nRome,"{}"\n',
        gml([(0, 'label "New York"'), (1, 'label "Rome"'), (2, 'label "{}"')], [(0, 1)]),
        '<graphml><graph><node id="New York"/><node id="Rome"/><node id="{}"/></graph></graphml>',
    ],
    ids=["edge list", "GML", "GraphML"],
)
def test_labels_that_look_alike_stay_apart_with_a_warning(read, template, other):
    with pytest.warns(UserWarning, match=f"'{other}' and 'New York' on line .* two nodes"):
        assert list(read(template.format(other))) == ["New York", "Rome", other]
    assert len(read(template.format("New York 2"))) == 3
