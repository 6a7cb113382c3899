import json

import numpy as np
import pytest
import shapely
from click.testing import CliRunner
from pyproj import Transformer
from small_town import EAST, NORTH, ROOFS, town_points, write_footprints, write_tile

from polyrecon import InputError, Survey, read_model
from polyrecon.blocks import squares
from polyrecon.cli.app import app


def box(*corners):
    return tuple(np.add(corners, (EAST, NORTH) * 2).tolist())


def shapes(model):
    return {building.id: building.to_trimesh().vertices.round(3).tolist() for building in model}


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    """The town in four strips, all crossed by the hall, and a copy of the first strip far away."""
    folder, points = tmp_path_factory.mktemp("tiles"), town_points()
    strip = (points[:, 0] - EAST) // 48
    for number in range(4):
        write_tile(folder / f"{number}.las", points[strip == number])
    write_tile(folder / "far.las", points[(strip == 0) & (points[:, 1] < NORTH + 30)] + (300, 0, 0, 0))
    return folder


@pytest.mark.parametrize("cell_points", [10**6, 8000])
def test_a_building_is_whole_and_as_in_a_full_run(tiles, monkeypatch, cell_points):
    monkeypatch.setattr(squares, "CELL_POINTS", cell_points)
    survey = Survey(tiles, crs=28992)
    full = survey.reconstruct(workers=1)
    house, hall = (survey.reconstruct(area=area, workers=1) for area in (box(0, 0, 14, 20), box(88, 44, 102, 60)))
    assert [round(model[0].outline.area, -1) for model in (house, hall)] == pytest.approx([120, 1360], rel=0.06)
    assert len(house) == len(hall) == 1 and (shapes(house) | shapes(hall)).items() <= shapes(full).items()
    assert house.summary["counts"]["points"] == (town_points()[:, 0] < EAST + 96).sum()  # two strips lie within 32 m
    assert hall.summary["counts"]["points"] == len(town_points())


def test_areas_that_adjoin_share_the_footprints_out(tiles, tmp_path):
    survey = Survey(tiles, crs=28992, footprints=write_footprints(tmp_path / "map.geojson", ROOFS))
    west, east = (survey.reconstruct(area=shapely.box(*box(x, 0, x + 102, 64)), workers=1) for x in (0, 102))
    assert (sorted(shapes(west)), sorted(shapes(east))) == (["house0", "house1", "house4"], ["house2", "house3"])
    assert not west.summary["skipped"] and not east.summary["skipped"]


@pytest.mark.parametrize("as_file", [False, True])
def test_the_command_takes_a_box_or_a_file_in_any_system(tiles, tmp_path, as_file):
    area = ",".join(map(str, box(-9000, 0, 14, 20)))
    if as_file:
        corners = np.array(shapely.box(*box(-9000, -9000, 14, 20)).exterior.coords)
        ring = np.column_stack(Transformer.from_crs(28992, 4326, always_xy=True).transform(*corners.T))
        (area := tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring.tolist()]}))
    options = ["--area", str(area), "--crs", "28992", "--format", "cityjson", "--workers", "1", "-o", str(tmp_path)]
    assert CliRunner().invoke(app, ["reconstruct", str(tiles), *options]).exit_code == 0
    (house,) = read_model(tmp_path / "buildings.city.json")
    assert house.outline.contains(shapely.Point(EAST + 12, NORTH + 11))


@pytest.mark.parametrize(
    ("area", "message"),
    [
        ((0, 0, 9, 9), "outside the points. .*x 85000 to 8534"),
        ("1,2,3", "four finite numbers"),
        (box(9, 0, 0, 9), "box is empty"),
        (shapely.Point(EAST, NORTH), "no polygon"),
        ("absent.gpkg", "does not exist"),
        (5, "not allowed"),
    ],
)
def test_a_wrong_area_is_named(tiles, area, message):
    with pytest.raises(InputError, match=message):
        Survey(tiles, crs=28992).reconstruct(area=area)
