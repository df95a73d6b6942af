"""Meshes from Gmsh and SU2 files, and the geometry of their cells."""

import os
from contextlib import suppress

import numpy as np
import pytest

from ipm_cli.base import limits
from ipm_cli.base.errors import InputError
from ipm_cli.config.readers import seams
from ipm_cli.config.readers.files import read_mesh
from ipm_cli.grids.mesh import UNNAMED

# 3 ─ 4 ─ 5   A square and two triangles, the last of which is clockwise. Point 6 is unused.
# │   │ / │
# 0 ─ 1 ─ 2
SU2 = """\
NDIME= 2
NELEM= 3
9 0 1 4 3
5 1 2 5
5 1 4 5
NPOIN= 7
0 0
1 0
2 0
0 1
1 1
2 1
9 9
NMARK= 2
MARKER_TAG= inlet
MARKER_ELEMS= 1
3 0 3
MARKER_TAG= floor
MARKER_ELEMS= 2
3 0 1
3 2 1
"""
MSH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
10 0 0 0
7 1 0 0
900000000000 1 1 0
3 0 1 0
$EndNodes
$Elements
3
1 1 2 5 1 10 7
2 2 0 10 7 900000000000
3 2 2 1 1 10 900000000000 3
$EndElements
"""
# A 2 × 1 channel with a hole of 0.5 × 0.25: triangles on the left, quadrilaterals on the right.
CHANNEL = """
h = 0.3;
Point(1) = {0, 0, 0, h}; Point(2) = {1, 0, 0, h}; Point(3) = {2, 0, 0, h};
Point(4) = {2, 1, 0, h}; Point(5) = {1, 1, 0, h}; Point(6) = {0, 1, 0, h};
Point(7) = {.25, .25, 0, h}; Point(8) = {.75, .25, 0, h};
Point(9) = {.75, .5, 0, h}; Point(10) = {.25, .5, 0, h};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
For k In {7:10}
  Line(k) = {k, (k - 6) % 4 + 7};
EndFor
Line(11) = {2, 5};
Curve Loop(1) = {1, 11, 5, 6}; Curve Loop(2) = {7:10}; Curve Loop(3) = {11, -4, -3, -2};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {3}; Recombine Surface{2};
Physical Curve("inlet", 1) = {-6}; Physical Curve("side walls", 2) = {1, 2, 4, 5};
Physical Curve(7) = {7:10};
"""
WATER = 'Physical Surface("water", 1) = {1, 2};'
TWO_SHAPES = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.3; Rectangle(1) = {0, 0, 0, 1, 1};'
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]
every_format = pytest.mark.parametrize("form", FORMATS, ids=str)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text):
        (tmp_path / "mesh").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_mesh(tmp_path / "mesh")

    return write_and_read


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        (pytest.fail if "CI" in os.environ else pytest.skip)(f"gmsh does not load: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.fixture
def meshed(gmsh, tmp_path):
    def write(script, form=(4.1, 0), name="mesh.msh", dimension=2):
        options = "Mesh.MshFileVersion = {}; Mesh.Binary = {};\n".format(*form)
        (tmp_path / "shape.geo").write_text(script + options)
        gmsh.open(str(tmp_path / "shape.geo"))
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    return write


def lengths(mesh):
    return {n: mesh.measure_sides(mesh.sides_of(b))[2].sum() for b, n in enumerate(mesh.names)}


def su2(points, cells, markers=""):
    cells = [f"{4 * len(cell) - 7} {' '.join(map(str, cell))}\n" for cell in cells]
    points = [f"{x} {y}\n" for x, y in points]
    parts = f"NDIME=2\nNELEM={len(cells)}\n", *cells, f"NPOIN={len(points)}\n", *points, markers
    return "".join(parts)


@every_format
@pytest.mark.parametrize(
    "extra", ["", "Physical Surface(9) = {-1, 2};", "Physical Point(3) = {1};"], ids=str
)
def test_a_gmsh_channel_has_its_area_and_boundaries(meshed, gmsh, form, extra, capfd):
    mesh, notes = read_mesh(meshed(CHANNEL + WATER + extra, form))
    assert (notes, capfd.readouterr()) == ([], ("", ""))
    assert mesh.cells == sum(map(len, gmsh.model.mesh.getElements(2)[1]))
    assert set(mesh.corners[:, 0] == mesh.corners[:, 3]) == {True, False}
    assert mesh.sizes.sum() == pytest.approx(1.875)
    assert mesh.sizes @ mesh.centres == pytest.approx([2 - 0.125 * 0.5, 1 - 0.125 * 0.375])
    assert lengths(mesh) == pytest.approx({"inlet": 1, "side walls": 4, "7": 1.5, UNNAMED: 1})


@pytest.mark.parametrize("binary", [0, 1])
def test_entities_outside_every_group_and_parametric_nodes_are_read(meshed, binary):
    path = meshed(CHANNEL + "Mesh.SaveAll = 1; Mesh.SaveParametric = 1;", (4.1, binary))
    mesh, notes = read_mesh(path)
    assert (mesh.sizes.sum(), lengths(mesh)["inlet"]) == pytest.approx((1.875, 1))
    assert notes == []


def test_names_that_save_all_strips_from_format_22_get_a_note(meshed):
    mesh, notes = read_mesh(meshed(CHANNEL + "Mesh.SaveAll = 1;", (2.2, 0)))
    assert mesh.names == (UNNAMED,)
    assert ["SaveAll" in note for note in notes] == [True, True]


def test_su2_from_gmsh_has_the_same_cells_in_the_same_order(meshed, gmsh):
    mesh, _ = read_mesh(meshed(CHANNEL + WATER, name="mesh.su2"))
    centres = np.concatenate([gmsh.model.mesh.getBarycenters(k, -1, 0, 1) for k in (2, 3)])
    assert [mesh.cell_at(x, y) for x, y, _ in centres.reshape(-1, 3)] == list(range(mesh.cells))
    assert lengths(mesh)["side_walls"] == pytest.approx(4)


@every_format
def test_a_named_curve_inside_the_domain_is_dropped(meshed, form):
    extra = 'Physical Curve("gate") = {11}; Physical Curve("outlet") = {3, 11};'
    mesh, notes = read_mesh(meshed(CHANNEL + WATER + extra, form))
    assert "gate" not in mesh.names
    assert lengths(mesh)["outlet"] == pytest.approx(1)
    assert '"gate" lies inside' in notes[0] and '"outlet"' in notes[1]


@every_format
@pytest.mark.parametrize(
    ("script", "message"),
    [
        (CHANNEL, "Physical Surface"),
        (CHANNEL + WATER + "Mesh.ElementOrder = 2;", "higher order"),
        (CHANNEL + WATER + 'Physical Curve("all") = {3, 6};', 'both "inlet" and "all"'),
        (TWO_SHAPES + "Box(1) = {2, 0, 0, .3, .3, .3};", "3-D"),
        (TWO_SHAPES + "Rectangle(2) = {1, 0, 0, 1, 1};", "element .* without sharing an edge"),
        (TWO_SHAPES + "Disk(2) = {.5, .5, 0, .2};", "element .* overlaps"),
    ],
    ids=["no surface", "order 2", "two names", "solid", "unmerged", "stacked"],
)
def test_an_unusable_gmsh_mesh_is_refused(meshed, form, script, message):
    with pytest.raises(InputError, match=message):
        read_mesh(meshed(script, form, dimension=3))


@every_format
def test_damage_to_a_gmsh_file_gives_no_other_error(meshed, read, form, capfd):
    data, random = meshed(CHANNEL + WATER, form).read_bytes(), np.random.default_rng(0)
    for at in random.integers(1, len(data) - 2, 60):
        with pytest.raises(InputError):
            read(data[:at])
        for damage in (random.bytes(1), b"", b"9" * 13):
            with suppress(InputError):
                read(data[:at] + damage + data[at + 1 :])
    assert capfd.readouterr() == ("", "")


def test_gmsh_nodes_may_have_any_tags(read):
    mesh, _ = read(MSH.replace("\n", "\r\n"))
    assert mesh.centres * 3 == pytest.approx(np.array([[2, 1], [1, 2]]))
    assert lengths(mesh) == {"5": 1, UNNAMED: 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.2 0", "4 0", 'format "4"'),
        ("$Nodes\n4", "$Nodes\n1000000000000", "line 5: .* less than"),
        ("$Elements\n3", "$Elements\n1000000000000", "line 12: .* but 3 follow"),
        ("7 1 0 0", "7 nan 0 0", "node 7 has a coordinate that is NaN"),
        ("$Nodes\n4\n", "$Nodes\n4 nan ", "line 5: the count"),
        ("7 1 0 0", "7 1 0", "line 7"),
        ("7 1 0 0", "3 1 0 0", "node 3 is listed twice"),
        ("0 10 7", "0 10 8", "element 2 has node 8"),
        ("0 10 7", "0 10 7.5", "line 14: 7.5"),
        ("0 10 7", "0 10", "line 14: .* too few"),
        ("$EndElements", "", "line 11: .* no .EndElements"),
    ],
)
def test_a_faulty_gmsh_file_is_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(MSH.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        SU2,
        "\ufeff% größe = 1\n" + SU2.replace(" ", "\t").replace("\n", " % remark\r\n\r\n"),
        SU2[SU2.index("NMARK") :] + SU2[: SU2.index("NMARK")],
        SU2.replace("4 3\n", "4 3 0\n").replace("2 5\n", "2 5 1\n").replace("\n1 0\n", "\n1 0 1\n"),
        SU2.replace("NPOIN= 7", "NPOIN = 7 7") + "FFD_NBOX= 1\nFFD_CORNER_POINTS= 1\n0 0\n",
    ],
)
def test_every_spelling_of_su2_gives_the_same_mesh(read, text):
    mesh, notes = read(text)
    assert (notes, mesh.extent) == ([], (0, 2, 0, 1))
    assert mesh.corners.tolist() == [[0, 1, 4, 3], [1, 2, 5, 1], [1, 5, 4, 1]]
    assert lengths(mesh) == {"inlet": 1, "floor": 2, UNNAMED: 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NDIME= 2", "NDIME= 3", "line 1: the mesh is 3-D"),
        ("NDIME= 2", "NZONE= 2\nNDIME= 2", "several zones"),
        ("NELEM= 3", "NELEM= 1000000000000", "line 2: .* but 3 rows follow"),
        ("NELEM= 3", "NELEM= many", "line 2: .* not a count"),
        ("NMARK= 2", "NMARK= 3", "line 14: NMARK"),
        ("MARKER_TAG= inlet\n", "", "line 15: a marker is"),
        ("5 1 2 5", "10 1 2 5 6", "line 4: the element is not a triangle"),
        ("5 1 2 5", "5 1 2", "line 4: too few"),
        ("5 1 2 5", "5 1 2 7", "line 4: .* 0 to 6"),
        ("9 0 1 4 3", "9 0 1 4 -1", "line 3: .* 0 to 6"),
        ("5 1 2 5", "5 1 2 0", "line 4 has no area"),
        ("9 0 1 4 3", "9 0 1 3 4", "line 3 is not convex"),
        ("9 0 1 4 3", "9 0 1 1 3", "line 3 has two corners"),
        ("\n0 0\n", "\n.8 .8\n", "line 3 is not convex"),
        ("\n2 0\n", "\n2 nan\n", "line 9 has a coordinate"),
        ("\n2 0\n", "\n1.2 0.8\n", "line 4 and the cell on line 5 overlap|line 5 and .* overlap"),
        ("NELEM= 3\n", "NELEM= 4\n5 1 4 2\n", "three cells share an edge"),
        ("3 2 1", "3 3 0", r'\(0, 0.5\) belongs to both "inlet" and "floor"'),
        (SU2, "x,y\n1,2\n", "neither"),
        (SU2, "", "empty"),
    ],
)
def test_a_faulty_su2_file_is_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(SU2.replace(old, new))


def test_an_su2_file_cut_anywhere_in_its_markers_is_refused(read):
    for size in range(SU2.index("NMARK") + 1, len(SU2) - 1):
        with pytest.raises(InputError):
            read(SU2[:size])


def test_a_name_is_read_exactly_or_refused(read):
    names = '$PhysicalNames\n1\n1 5 "Einlaß"\n$EndPhysicalNames\n'
    for text in (MSH + names, SU2.replace("inlet", "Einlaß")):
        assert read(text)[0].names[0] == read(text.encode("utf-16"))[0].names[0] == "Einlaß"
        with pytest.raises(InputError, match="unknown code page"):
            read(text.encode("cp1252"))


def test_a_third_coordinate_in_su2_gets_a_note(read):
    assert "line 8" in read(SU2.replace("\n1 0\n", "\n1 0 0.5\n"))[1][0]


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 2])
def test_a_hanging_node_is_refused_unless_it_is_on_a_named_wall(read, angle):
    points = np.array([0, 1, 1 + 1j, 1j, 1 + 0.5j, 2 + 0.5j]) * np.exp(1j * angle) + 5e6
    parts = np.c_[points.real, points.imag], [(0, 1, 2, 3), (1, 5, 4), (4, 5, 2)]
    with pytest.raises(InputError, match=r"line 3, .* without sharing an edge"):
        read(su2(*parts))
    wall = "MARKER_TAG=plate\nMARKER_ELEMS=3\n3 1 2\n3 1 4\n3 4 2\n"
    assert '"plate" has cells on both sides' in read(su2(*parts, wall))[1][0]


def test_limits_are_stated_when_they_are_met(read, monkeypatch):
    monkeypatch.setattr(seams, "_CROSSINGS", 3)
    assert "Only one outer edge in" in read(SU2)[1][0]
    monkeypatch.setattr(limits, "MESH_CELLS", 2)
    with pytest.raises(InputError, match="3 cells exceed"):
        read(SU2)


def test_what_is_no_ordinary_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.msh")
    for name, message in {"pipe.msh": "pipe", ".": "folder", "no.su2": "no such file"}.items():
        with pytest.raises(InputError, match=message):
            read_mesh(tmp_path / name)


def test_the_geometry_of_a_small_mesh(read):
    mesh, _ = read(SU2)
    assert mesh.sizes.tolist() == [1, 0.5, 0.5]
    assert mesh.centres * 6 == pytest.approx(np.array([[3, 3], [10, 2], [8, 4]]))
    assert mesh.across.tolist() == [[-2, 10, -3, -1], [-2, -3, 8, 7], [6, -3, 1, 11]]
    assert [part.tolist() for part in mesh.measure_sides(mesh.sides_of(0))] == [
        [[0, 0.5]],
        [[-1, 0]],
        [1],
    ]
    points = [(0, 0), (1, 0.5), (1.9, 0.1), (1.1, 0.9), (2, 0.5), (2.001, 0.5)]
    assert [mesh.cell_at(*point) for point in points] == [0, 0, 1, 2, 1, None]


def test_sides_close_each_cell_and_match_those_they_meet(meshed):
    mesh, _ = read_mesh(meshed(CHANNEL + WATER))
    middles, normals, sizes = mesh.measure_sides(np.arange(4 * mesh.cells))
    flux = (middles * normals).sum(axis=1) * sizes  # of the field (x, y), whose divergence is 2
    assert flux.reshape(-1, 4).sum(axis=1) == pytest.approx(2 * mesh.sizes)
    inner = np.flatnonzero(mesh.across >= 0)
    assert middles[mesh.across.flat[inner]] == pytest.approx(middles[inner])
    assert normals[mesh.across.flat[inner]] == pytest.approx(-normals[inner])
    assert mesh.cell_at(0.5, 0.4) is None


def test_a_percent_sign_within_an_su2_name_is_no_comment(read):
    text = SU2.replace("inlet", "50%_in % a remark").replace("floor", "50%_out")
    assert {"50%_in", "50%_out"} <= lengths(read(text)[0]).keys()


def test_rare_variants_are_refused_for_what_they_are(read, meshed):
    with pytest.raises(InputError, match="periodic"):
        read(SU2.replace("floor", "SEND_RECEIVE"))
    with pytest.raises(InputError, match="SaveParametric"):
        read_mesh(meshed(CHANNEL + "Mesh.SaveParametric = 1;", (2.2, 0)))


def test_partitions_and_repeated_surfaces_change_nothing(tmp_path):
    import gmsh

    (tmp_path / "a.geo").write_text(CHANNEL + WATER)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(tmp_path / "a.geo"))
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.write(str(tmp_path / "whole.msh"))
        gmsh.option.setNumber("Mesh.PartitionOldStyleMsh2", 0)
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "parts.msh"))
    finally:
        gmsh.finalize()
    (whole, _), (parts, notes) = (read_mesh(tmp_path / f"{n}.msh") for n in ("whole", "parts"))
    assert "_part{" in (tmp_path / "parts.msh").read_text() and not notes
    assert {n: len(e) for n, e in parts.edges.items()} == {
        n: len(e) for n, e in whole.edges.items()
    }
    twice = MSH.replace("$Elements\n3", "$Elements\n4\n9 2 0 10 7 900000000000")
    (tmp_path / "twice.msh").write_text(twice)
    assert read_mesh(tmp_path / "twice.msh")[0].cells == 2


def test_an_su2_mesh_without_cells_names_the_cause(tmp_path):
    (tmp_path / "a.su2").write_text("NDIME= 2\nNELEM= 0\nNPOIN= 0\nNMARK= 0\n")
    with pytest.raises(InputError, match=r"no cells.*Physical Surface"):
        read_mesh(tmp_path / "a.su2")
