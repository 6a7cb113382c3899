from pathlib import Path

import cv2
import numpy as np
import pytest
from click.testing import CliRunner
from small_town import EAST, NORTH, ROOFS, town_points, write_footprints, write_tile

import polyrecon
from polyrecon.cli.app import app

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return write_tile(tmp_path_factory.mktemp("town") / "town.las", town_points())


def test_the_command_draws_a_row_for_each_plane_with_its_lines(tmp_path):
    inputs = [ROOT / "sample_data/points.laz", "--images", ROOT / "sample_data/images"]
    inputs += ["--orientation", ROOT / "calib/exterior.csv", "--building", "b562424_5890284", "-o", tmp_path / "a.png"]
    result = CliRunner().invoke(app, ["stages", *map(str, inputs)])
    assert "3 planes, 3 searched in images" in result.output
    rows = np.array_split(cv2.imread(str(tmp_path / "a.png")), 4)
    for blue_green_red in (
        (0, 255, 255),
        (255, 255, 0),
        (112, 184, 0),
    ):  # detected, matched, chosen
        drawn = [(np.abs(row.astype(int) - blue_green_red).sum(2) < 60).sum() > 20 for row in rows]
        assert drawn == [blue_green_red[0] == 112, True, True, True]  # the roof's image edges have the last colour too


def test_a_footprint_is_found_by_id_or_by_place(town, tmp_path):
    footprints = write_footprints(tmp_path / "map.geojson", ROOFS)
    for building in ("house1", "house1-part2", f"{EAST + 60}, {NORTH + 30}"):
        result = polyrecon.draw_stages(
            town, tmp_path / "a.svg", building=building, footprints=footprints, crs="EPSG:28992"
        )
        assert (result["planes"], result["planes_searched_in_images"]) == (1, 0)
        assert building in (tmp_path / "a.svg").read_text()


def test_a_house_of_a_block_is_found_by_its_id(town, tmp_path):
    building = f"b{EAST + 60}_{NORTH + 30}-2_h3-part2"
    assert polyrecon.draw_stages(town, tmp_path / "a.svg", building=building)["planes"] == 1


@pytest.mark.parametrize(
    ("building", "name", "message"),
    [
        ("house1", "a.png", "needs --footprints"),
        (f"{EAST + 140},{NORTH + 20}", "a.png", "no building was found"),
        ("5,5", "a.png", "no points"),
        (f"{EAST + 60},{NORTH + 30}", "a.doc", "no picture format"),
    ],
)
def test_mistakes_are_named(town, tmp_path, building, name, message):
    with pytest.raises(polyrecon.InputError, match=message):
        polyrecon.draw_stages(town, tmp_path / name, building=building)
    assert not list(tmp_path.iterdir())
