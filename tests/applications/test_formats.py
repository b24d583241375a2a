import codecs

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from problems.benchmark.memory import traced_peak
from riemannian_rtr.applications import FormatError, read_graph, read_pose_graph
from riemannian_rtr.applications.formats import text

GSET = "4 4\n1 2 1\n2 3 -0.5\n3 4 2\n1 4 1\n"
WEIGHTS = np.array([[0, 1, 0, 1], [1, 0, -0.5, 0], [0, -0.5, 0, 2], [1, 0, 2, 0]])
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n4 " + GSET
SDPA = """\
3
1
3
1 1 1
0 1 1 1 0.5
0 1 1 2 -0.25
0 1 2 3 1.5
1 1 1 1 1
2 1 2 2 1
3 1 3 3 1
"""
INFORMATION_2D, INFORMATION_3D = " 1 0 0 1 0 1", " 1" * 21
G2O_2D = f"""\
VERTEX_SE2 0 0 0 0
EDGE_SE2 0 1 1 0 0.5{INFORMATION_2D}
EDGE_SE2 1 2 1 0 -0.25{INFORMATION_2D}
"""
G2O_3D = f"""\
VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1
EDGE_SE3:QUAT 0 1 1 0 0 0.6 0 0 0.8{INFORMATION_3D}
EDGE_SE3:QUAT 2 1 1 0 0 0.5 0.5 0.5 0.5{INFORMATION_3D}
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "input"

    def read(contents, g2o=False):
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        if g2o:
            return vars(read_pose_graph(path))
        graph = read_graph(path)
        return vars(graph) | {"weights": graph.weights.toarray()}

    return read


def test_a_gset_file_gives_its_weights(read):
    np.testing.assert_equal(
        read(GSET), {"weights": WEIGHTS, "ids": [1, 2, 3, 4], "declared": 4, "offset": 0}
    )


@pytest.mark.parametrize("symmetry", ["symmetric", "hermitian", "general"])
@given(seed=st.integers(0, 1000), dtype=st.sampled_from("dfiI"), form=st.integers(0, 2))
def test_what_scipy_writes_is_read_as_scipy_reads_it(tmp_path_factory, symmetry, seed, dtype, form):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "a.mtx"
    i, j = np.hstack([[[0, 1], [2, 3]], rng.integers(4, size=(2, 12))])  # with repeats and loops
    values = np.repeat(rng.choice([0, 1, 2.5], i.size), 2).astype(dtype)
    matrix = scipy.sparse.coo_array((values, (np.c_[i, j].ravel(), np.c_[j, i].ravel())))
    field = "pattern" if form == 2 else None
    scipy.io.mmwrite(path, matrix if form else matrix.toarray(), "a\n*b", field, symmetry=symmetry)
    theirs = scipy.sparse.coo_array(scipy.io.mmread(path)).toarray()
    np.testing.assert_equal(read_graph(str(path)).weights.toarray(), theirs * (1 - np.eye(4)))


@pytest.mark.parametrize(
    "weight", ["10²", "2*3", "1.5*10^3", "2 * 3", "2*pi", "50%", "3!", "7//2", "1.#INF", "1₂", "①"]
)
def test_a_weight_that_only_begins_as_a_number_is_refused(read, weight):
    with pytest.raises(FormatError, match="line 3"):
        read(GSET.replace("-0.5", weight))
    with pytest.raises(FormatError, match="line 2"):
        read(G2O_2D.replace("0.5" + INFORMATION_2D, weight), g2o=True)


@pytest.mark.parametrize("comment", ["# 1", " % 1", " ! 1", " * note", " // 1", "//note"])
def test_a_comment_may_follow_the_data_of_a_line(read, comment):
    np.testing.assert_equal(read(GSET.replace("\n", comment + "\n")), read(GSET))


@pytest.mark.parametrize(
    "comment", ["*Network of three", "*Vertices 3", "*3 * 3", '"<graph {', "*network " + "x" * 9000]
)
def test_an_sdpa_file_may_begin_with_any_comment(read, comment):
    np.testing.assert_equal(read(f"{comment}\n{SDPA}"), read(SDPA))


@pytest.mark.parametrize("x", [[1, 1, 1], [1, -1, 1], [-1, 1, 1], [1, 1, -1]])
def test_an_sdpa_objective_is_the_cut_plus_the_offset(read, x):
    graph, objective = read(SDPA), np.array([[0.5, -0.25, 0], [-0.25, 0, 1.5], [0, 1.5, 0]])
    cut = np.sum(graph["weights"] * np.not_equal.outer(x, x)) / 2
    assert cut + graph["offset"] == x @ objective @ x


def test_toro_records_give_the_rotations_of_their_angles(read):
    planar = G2O_2D.replace("_SE2", "2").replace(INFORMATION_2D, " 1 0 1 1 0 0") + "EQUIV 0 2\n"
    np.testing.assert_equal(read(planar, g2o=True), read(G2O_2D, g2o=True))
    spatial = read(f"VERTEX3 0 0 0 0 0 0 0\nEDGE3 0 1 1 2 3 0.3 -0.7 2{INFORMATION_3D}", g2o=True)
    x, y, z = Rotation.from_rotvec(np.diag([0.3, -0.7, 2])).as_matrix()
    np.testing.assert_allclose(spatial["rotations"][0], z @ y @ x)


@pytest.mark.parametrize("clean", [G2O_2D, G2O_3D], ids=["2d", "3d"])
def test_information_may_be_missing_and_priors_and_landmarks_do_not_matter(read, clean):
    bare = clean.replace(INFORMATION_3D, "").replace(INFORMATION_2D, "")
    others = "FIX 0\nEDGE_SE3_PRIOR 0 0 1\nVERTEX_XY 9 1 1\nEDGE_SE2_XY 0 9 1 1 1 0 1\n"
    np.testing.assert_equal(read(others + bare, True), read(clean, True) | {"information": None})
    with pytest.warns(UserWarning, match="1 unknown records are left out: 'WIFI'"):
        np.testing.assert_equal(read(clean + "WIFI 3", g2o=True), read(clean, g2o=True))


def test_a_vertex_without_edges_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="1 vertices have no edge, .* such as 9"):
        np.testing.assert_equal(read(G2O_2D + "VERTEX_SE2 9 0 0 0", True), read(G2O_2D, True))
    with pytest.warns(UserWarning, match="1 of the 4 vertices have no edge") as caught:
        assert read("4 2\n0 1 1\n1 3 1")["ids"].tolist() == [0, 1, 3]
    assert caught[0].filename == __file__


def test_a_size_past_the_limit_is_refused_before_the_rest_is_read(tmp_path):
    (tmp_path / "large").write_text("99999 1000000\n" + "10000 20000 1\n" * 1_000_000)

    def refuse():
        with pytest.raises(FormatError, match=r"line 1: .* above the limit"):
            read_graph(tmp_path / "large")

    assert traced_peak(refuse) < 1e6


def test_reading_takes_a_few_times_the_size_of_the_file(tmp_path):
    path, pairs = tmp_path / "graph", [(i, j) for i in range(1, 2001) for j in range(2001, 2011)]
    path.write_text("2010 20000\n" + "".join(f"{i} {j} 1\n" for i, j in pairs))
    assert traced_peak(lambda: read_graph(path)) < 8 * path.stat().st_size


def test_a_planar_pose_graph_gives_counterclockwise_rotations(read):
    graph = read(G2O_2D, g2o=True)
    assert (graph["ids"].tolist(), graph["edges"].tolist()) == ([0, 1, 2], [[0, 1], [1, 2]])
    np.testing.assert_allclose(graph["rotations"][0] @ [1, 0], [np.cos(0.5), np.sin(0.5)])


def test_quaternions_are_read_with_the_scalar_last(read):
    about_x, cyclic = read(G2O_3D, g2o=True)["rotations"]
    np.testing.assert_allclose(about_x, [[1, 0, 0], [0, 0.28, -0.96], [0, 0.96, 0.28]], atol=1e-15)
    np.testing.assert_allclose(cyclic, [[0, 0, 1], [1, 0, 0], [0, 1, 0]], atol=1e-15)


@pytest.mark.parametrize(
    ("edge", "triangle"), [("EDGE_SE2", "11 12 13 22 23 33"), ("EDGE2", "11 12 22 33 13 23")]
)
def test_each_format_has_its_own_order_of_the_information(read, edge, triangle):
    graph = read(f"{edge} 5 3 1.5 -2 0.1 {triangle}", g2o=True)
    assert graph["translations"].tolist() == [[1.5, -2]]
    assert graph["information"].tolist() == [[[11, 12, 13], [12, 22, 23], [13, 23, 33]]]


def test_information_in_space_is_read_row_by_row(read):
    triangle = " ".join(f"{i}{j}" for i in range(1, 7) for j in range(i, 7))
    (information,) = read(f"EDGE_SE3:QUAT 0 1 1 2 3 0 0 0 1 {triangle}", g2o=True)["information"]
    assert information[3].tolist() == information[:, 3].tolist() == [14, 24, 34, 44, 45, 46]


def test_the_poses_follow_the_ids(read):
    vertices = "VERTEX_SE2 2 5 6 0\nVERTEX_SE2 9 7 7 7\nVERTEX_SE2 1 3 4 0.5\n"
    with pytest.warns(UserWarning, match="1 vertices have no edge"):
        R, t = read(vertices + G2O_2D, g2o=True)["poses"]
    assert t.tolist() == [[0, 0], [3, 4], [5, 6]]
    np.testing.assert_allclose(R[:, 1, 0], np.sin([0, 0.5, 0]))


def test_what_a_file_has_only_in_part_is_none(read):
    no_rotations = "VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0\nVERTEX_SE3:QUAT 2 0 0 0 0 0 0 0\n"
    assert read(G2O_2D, g2o=True)["poses"] is read(G2O_3D + no_rotations, g2o=True)["poses"] is None
    assert read(G2O_2D + "EDGE_SE2 0 2 1 0 0", g2o=True)["information"] is None


SAVED_AS = {
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "byte-order mark": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 big-endian": lambda s: codecs.BOM_UTF16_BE + s.encode("utf-16-be"),
    "utf-16 unmarked": lambda s: s.encode("utf-16-le"),
    "utf-32": lambda s: s.encode("utf-32"),
    "latin-1 comment": lambda s: f"# Universität\n{s}".encode("latin-1"),
    "tabs": lambda s: s.replace(" ", "\t"),
    "no-break spaces": lambda s: s.replace(" ", "\u00a0"),
    "blank lines": lambda s: "\n" + s.replace("\n", " \n\n  "),
    "comments": lambda s: '"title 1 2\n* note\n% note\n' + s.replace("\n", " # 3 4\n"),
    "commas": lambda s: s.replace(" ", ","),
    "exponents": lambda s: s.replace("0.5", "5E-1").replace("0.25", "2.5d-01"),
    "bare points": lambda s: s.replace("0.5", ".5").replace(" 1 ", " +1. "),
    "typographic minus": lambda s: s.replace("-", "\u2212"),
    "full width": lambda s: s.replace("1", "\uff11").replace(".", "\uff0e"),
    "decimal commas": lambda s: s.replace(".", ","),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("clean", [GSET, SDPA, G2O_2D, G2O_3D], ids=["gset", "sdpa", "2d", "3d"])
def test_a_file_reads_the_same_however_it_was_saved(read, clean, save):
    g2o = "EDGE" in clean
    np.testing.assert_equal(read(save(clean), g2o), read(clean, g2o))


def test_sdpa_punctuation_labels_and_the_lower_triangle_change_nothing(read):
    header = "3 = mDIM\n1=nBLOCK\n(3) = bLOCKsTRUCT\n{+1.0,+1.0,\n+1.0}\n"
    body = SDPA.split("\n", 4)[4].replace("1 2 -0.25", "2 1 -0.25") + "0 1 2 3 1.5\n"
    np.testing.assert_equal(read(header + body), read(SDPA))


@given(st.sets(st.integers(2, 10**20), min_size=4, max_size=4).map(sorted))
def test_vertex_ids_may_have_gaps(read, ids):
    a, b, c, d = ids
    with pytest.warns(UserWarning, match=f"vertex id {d} is beyond"):
        graph = read(f"4 4\n{a} {b} 1\n{b} {c} -0.5\n{c} {d} 2\n{a} {d} 1")
    np.testing.assert_equal(graph, read(GSET) | {"ids": np.array(ids, object)})
    renamed = G2O_2D.replace("SE2 0 0", f"SE2 {a} 0").replace("SE2 1 2", f"SE2 {b} {c}")
    renamed = renamed.replace("SE2 0 1 1", f"SE2 {a} {b} 1")
    np.testing.assert_equal(
        read(renamed, True), read(G2O_2D, True) | {"ids": np.array(ids[:3], object)}
    )


@pytest.mark.parametrize(
    ("clean", "repeat"), [(GSET, "2 1 1\n"), (G2O_2D, G2O_2D.splitlines()[1])], ids=["gset", "g2o"]
)
def test_an_edge_repeated_exactly_counts_once_with_a_warning(read, clean, repeat):
    g2o = "EDGE" in clean
    with pytest.warns(UserWarning, match="1 lines repeat an edge"):
        np.testing.assert_equal(read(clean + repeat, g2o), read(clean, g2o))


def test_a_second_measurement_between_two_poses_is_kept(read):
    assert len(read(f"{G2O_2D}EDGE_SE2 0 1 1 0 0.6{INFORMATION_2D}", g2o=True)["edges"]) == 3


@pytest.mark.parametrize("clean", [GSET, SDPA], ids=["gset", "sdpa"])
def test_every_truncation_of_a_max_cut_file_is_refused(read, clean):
    for length in range(len(clean) - 1):
        with pytest.raises(FormatError):
            read(clean[:length])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("# nothing\n", "is empty"),
        (b"\x1f\x8b\x08\x00abcdefgh", "not a text file: it is compressed with gzip"),
        (G2O_2D, "this is a pose graph in the g2o or TORO format"),
        ("c a comment\np edge 2 1\ne 1 2\n", "this is a DIMACS file"),
        ('{"nodes": []}', "this is a JSON file"),
        ("<?xml?>\n<graphml>", "this is a GraphML file"),
        (MARKET.replace("real", "complex"), "line 1: .* holds a 'matrix coordinate complex"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n1", "line 5: .* 3 of 4 entries"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n0\n0", "not symmetric"),
        ("*Vertices 2\n*Edges\n2 1\n1 2\n", "this is a Pajek network"),
        (MARKET.replace("4 4 4", "4 5 4"), "line 2: the matrix is 4 × 5"),
        (MARKET.replace("symmetric", "general").replace("1 4 1", "2 1 7"), "not symmetric"),
        (GSET.encode("utf-16")[:-1], "broken utf-16"),
        (GSET.replace("-0.5", "nan"), "line 3: the weight must be a finite number"),
        (GSET.replace("-0.5", "1e999"), "line 3: the weight must be a finite number"),
        (GSET.replace("-0.5", "1,000"), "line 3: the comma in 1,000 may mark decimals or"),
        (GSET.replace("3 4 2", "3.5 4 2"), "line 4: a vertex id must be a whole number"),
        (GSET.replace("3 4 2", "3 9 2"), "line 5: this makes 5 vertices"),
        (GSET.replace("4 4", "4 5"), "line 5: the file ends after 4 of 5 edges"),
        (GSET.replace("4 4", "4 3"), "line 1: 3 edges are declared"),
        ("1000000000 1\n1 2 1", "line 1: the number of vertices .* above the limit of 50000"),
        ("4 1000000000\n1 2 1", "line 1: the number of edges .* above the limit"),
        ("1000000000\n1\n", "line 1: the number of constraints .* above the limit of 50000"),
        (SDPA.replace("3\n1\n", "3\n2\n"), "line 2: this is not a Max-Cut relaxation"),
        (SDPA.replace("1\n3\n", "1\n-3\n"), "line 3: this is not a Max-Cut relaxation"),
        (SDPA.replace("\n1 1 1\n", "\n1 2 1\n"), "line 9: this is not a Max-Cut relaxation"),
        (SDPA.replace("2 1 2 2", "2 1 2 3"), "line 9: this is not a Max-Cut relaxation"),
        (SDPA.replace("2 1 2 2", "2 1 1 1"), "line 9: this is not a Max-Cut relaxation"),
        (SDPA.replace("2 3 1.5", "2 4 1.5"), "line 7: a row or column is 4"),
        (SDPA + "0 1 2 1 7\n", r"line 11: entry \(1, 2\) is 7 here and -0.25 on line 6"),
    ],
)
def test_a_bad_max_cut_file_gets_its_cause_and_line(read, contents, message):
    with pytest.raises(FormatError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (G2O_2D[:-5], "line 3: expected 12 fields .* truncated"),
        (G2O_2D.splitlines()[0], "no EDGE_SE2 or EDGE_SE3:QUAT record"),
        (G2O_2D + "EDGE_SIM3 0 1", "line 4: unknown record 'EDGE_SIM3'"),
        (G2O_2D + G2O_3D, "line 4: VERTEX_SE3:QUAT is 3-D"),
        (G2O_2D.replace("SE2 1 2", "SE2 1 1"), "line 3: the edge joins vertex 1 to itself"),
        (G2O_2D.replace("SE2 1 2", "SE2 7 8"), "line 3: the pose graph is disconnected, in 2"),
        (GSET, "this is an edge list or an SDPA file, not a pose graph"),
        (G2O_3D.replace("0.6 0 0 0.8", "0 0 0 0"), "line 2: the quaternion has length 0"),
    ],
)
def test_a_bad_pose_graph_gets_its_cause_and_line(read, contents, message):
    with pytest.raises(FormatError, match=message):
        read(contents, g2o=True)


def test_a_missing_or_oversized_file_is_refused(read, tmp_path, monkeypatch):
    with pytest.raises(FormatError, match="absent: No such file"):
        read_pose_graph(tmp_path / "absent")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(FormatError, match="larger than the limit of 10 bytes"):
        read(GSET)
