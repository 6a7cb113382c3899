import laspy
import numpy as np
import pytest
from click.testing import CliRunner
from small_town import town_points, write_tile

import polyrecon
from polyrecon.blocks import squares
from polyrecon.cli.app import app


def hamlet():
    """Shuffled points of flat ground with a flat roof every 50 m, and their true classes."""
    rng = np.random.default_rng(0)
    xy = rng.permutation(np.mgrid[0:200:0.8, 0:50:0.8].reshape(2, -1).T)
    xy += rng.uniform(0, 0.5, xy.shape)
    roof = (np.abs(xy % 50 - 27) < 6).all(1)
    return np.c_[xy, 6.0 * roof + rng.normal(0, 0.02, len(xy))], np.where(roof, 6, 2)


def write(path, xyz, version="1.4", point_format=7):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.add_extra_dim(laspy.ExtraBytesParams("pulse_width", "f4"))
    header.vlrs.append(laspy.VLR("survey", 1, record_data=b"flown in May"))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    las.intensity = las.red = las.gps_time = las.pulse_width = np.arange(len(xyz))
    las.key_point = np.arange(len(xyz)) % 2
    las.write(path)
    return path


@pytest.mark.parametrize(("version", "point_format", "name"), [("1.2", 3, "out.las"), ("1.4", 7, "out.laz")])
def test_only_the_classes_change(tmp_path, version, point_format, name):
    xyz, truth = hamlet()
    before = laspy.read(write(tmp_path / "in.laz", xyz, version, point_format))
    result = polyrecon.classify(tmp_path / "in.laz", tmp_path / name)
    after = laspy.read(tmp_path / name)
    assert np.array_equal(after.classification, truth)
    assert result["counts"]["building"] == (truth == 6).sum()
    for dimension in set(before.point_format.dimension_names) - {"classification"}:
        assert np.array_equal(before[dimension], after[dimension]), dimension
    assert after.header.are_points_compressed == name.endswith("z")
    assert after.vlrs.get_by_id("survey")[0].record_data == b"flown in May"


@pytest.mark.parametrize("cell_points", [10**6, 3000])
def test_a_folder_of_tiles_has_no_seams(tmp_path, monkeypatch, cell_points):
    xyz, truth = hamlet()
    monkeypatch.setattr(squares, "CELL_POINTS", cell_points)
    (tmp_path / "in/east").mkdir(parents=True)
    # The middle tile is all roof, and would pass for ground alone. The last one overlaps the first.
    roof = (np.abs(xyz[:, :2] - (77, 27)) < 5).all(1)
    tiles = {"a.las": ~roof & (xyz[:, 0] < 127), "b.laz": roof, "east/a.las": xyz[:, 0] > 122}
    for name, own in tiles.items():
        write(tmp_path / "in" / name, xyz[own])
    result = polyrecon.classify(tmp_path / "in", tmp_path / "out", workers=1)
    for name, own in tiles.items():
        assert np.array_equal(laspy.read(tmp_path / "out" / name).classification, truth[own])
    assert result["complete"] and sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "a.las",
        "b.laz",
        "east",
    ]


def test_cells_without_buildings_keep_the_delivered_classes(tmp_path, monkeypatch):
    monkeypatch.setattr(squares, "CELL_POINTS", 1000)
    xyz, truth = hamlet()
    delivered = np.where((truth == 6) & (xyz[:, 0] > 50), 5, truth)
    assert np.array_equal(polyrecon.Survey(xyz, classes=delivered).classify(), delivered)


def test_a_damaged_tile_is_named_and_the_others_are_written(tmp_path):
    (tmp_path / "cut.las").write_bytes(write(tmp_path / "a.las", hamlet()[0]).read_bytes()[:9000])
    command = ["classify", str(tmp_path), "--workers", "1", "-o"]
    assert "not written into one file" in str(CliRunner().invoke(app, [*command, str(tmp_path / "x.laz")]).exception)
    assert "this is the input" in str(CliRunner().invoke(app, [*command, str(tmp_path)]).exception)
    result = CliRunner().invoke(app, [*command, str(tmp_path / "out")])
    assert result.exit_code == 3 and "cut.las: the file is truncated" in result.output
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.las"]


def test_text_points_in_feet_become_las_in_feet(tmp_path):
    xyz, truth = hamlet()
    feet = xyz / 0.3048 + (1_000_000, 200_000, 0)
    np.savetxt(tmp_path / "in.xyz", feet, "%.3f")
    polyrecon.classify(tmp_path / "in.xyz", tmp_path / "out.laz", crs="EPSG:2263")
    las = laspy.read(tmp_path / "out.laz")
    assert np.array_equal(las.classification, truth)
    assert las.xyz == pytest.approx(feet, abs=0.002)
    assert las.header.parse_crs().to_epsg() == 2263


@pytest.mark.parametrize(
    ("source", "output", "cause"),
    [
        ("absent.laz", "out.laz", "does not exist"),
        ("cut.las", "out.laz", "truncated"),
        ("in.las", "out.ply", "must be a LAS or LAZ"),
        ("in.las", "in.las/out.laz", "cannot be written"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, source, output, cause):
    whole = write(tmp_path / "in.las", hamlet()[0]).read_bytes()
    (tmp_path / "cut.las").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(polyrecon.InputError, match=cause):
        polyrecon.classify(tmp_path / source, tmp_path / output)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.las", "in.las"]


def test_the_input_is_not_overwritten(tmp_path):
    tile = write_tile(tmp_path / "tile.las", town_points())
    before = tile.read_bytes()
    with pytest.raises(polyrecon.InputError, match="this is the input"):
        polyrecon.classify(tile, tmp_path / "." / "tile.las")
    assert tile.read_bytes() == before
