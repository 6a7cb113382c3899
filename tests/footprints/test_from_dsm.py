import numpy as np
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from scans import gable, over, plan, scan
from shapely import Polygon, box
from shapely.affinity import rotate, translate
from small_town import EAST, NORTH, ROOFS, town_points, write_tile

import polyrecon
from polyrecon.cli.app import app
from polyrecon.footprints.edges import rotating_kernel, vegetation_mask

SIDE = 80  # m
HOUSE = rotate(box(30, 30, 48, 41), 25)
ELL = rotate(box(20, 20, 55, 32) | box(20, 20, 32, 55), -10)
WEDGE = Polygon([(20, 25), (55, 25), (45, 45), (20, 45)])
COURT = box(20, 20, 56, 50) - box(31, 30, 45, 40)


def surfaces(shape, cell=1.0, slope=0.0, roof=lambda x, y: 7, trees=()):
    """The highest and the lowest of several pulses in each cell, north up."""
    rng, count = np.random.default_rng(0), round(SIDE / cell)
    x, y = ((axis[..., None] + rng.random((count, count, 6))) * cell for axis in np.meshgrid(*[np.arange(count)] * 2))
    last = np.where(shapely.contains_xy(shape, x, y), roof(x, y) + slope * shape.bounds[2], slope * x)
    last += rng.normal(0, 0.02, x.shape)
    first = last.copy()
    for tree_x, tree_y, radius in trees:
        crown = np.hypot(x - tree_x, y - tree_y) < radius
        first[crown] = slope * tree_x + rng.uniform(9, 14, crown.sum())
        last = np.where(crown & (rng.random(x.shape) < 0.6), first, last)
    return first.max(2)[::-1], last.min(2)[::-1]


def write(path, z, unit=1.0, crs="EPSG:28992", shift=0.0):
    cell = SIDE / len(z) / unit
    transform = rasterio.Affine(cell, 0, EAST + shift, 0, -cell, NORTH + SIDE / unit)
    with rasterio.open(path, "w", "GTiff", *z.shape[::-1], 1, crs, transform, "float32", nodata=-9999) as raster:
        raster.write(np.nan_to_num(z / unit, nan=-9999), 1)
    return path


def run(folder, first, last, output=None, **options):
    paths = write(folder / "first.tif", first, **options), write(folder / "last.tif", last, **options)
    return polyrecon.extract_footprints(output=output, first=paths[0], last=paths[1])


def shapes(result):
    return [translate(row["geometry"], -EAST, -NORTH) for row in result["footprints"]]


def mean_distance(found, true):
    return (found ^ true).area / true.length


def corners(shape):
    return sum(len(ring.coords) - 1 for ring in shapely.get_rings(shape.simplify(0.01)))


@pytest.mark.parametrize("cell", [0.25, 0.5, 1.0, 1.6])
@pytest.mark.parametrize("shape", [HOUSE, ELL, WEDGE, COURT], ids=["house", "ell", "askew", "courtyard"])
def test_outlines_have_their_own_corners_and_no_bias_at_any_cell_size(tmp_path, shape, cell):
    result = run(tmp_path, *surfaces(shape, cell))
    (found,) = shapes(result)
    assert corners(found) == corners(shape)
    assert mean_distance(found, shape) < 0.1 + 0.2 * cell
    assert result["footprints"][0]["height_m"] == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize(
    "scene",
    [
        {"slope": 0.3},
        {"trees": [(40, 30, 3.5), (15, 60, 6)]},
        {"roof": lambda x, y: 6 + 3 * ((abs(x - 39) < 2.5) & (abs(y - 35) < 2))},
        {"roof": lambda x, y: 14 - 1.2 * abs((y - 35.5) * 0.906 - (x - 39) * 0.423)},
    ],
    ids=["steep ground", "trees", "tall dormer", "steep roof"],
)
def test_what_troubles_the_plain_method_leaves_one_whole_house(tmp_path, scene):
    (found,) = shapes(run(tmp_path, *surfaces(HOUSE, **scene)))
    assert corners(found) == 4
    assert mean_distance(found, HOUSE) < 0.35


def test_water_and_missing_cells_are_no_edges(tmp_path):
    first, last = surfaces(HOUSE)
    gaps = np.random.default_rng(1).random(first.shape) < 0.04
    gaps[5:20] = gaps[:, 62:66] = True
    (found,) = shapes(run(tmp_path, np.where(gaps, np.nan, first), np.where(gaps, np.nan, last)))
    assert mean_distance(found, HOUSE) < 0.35


def test_the_kernel_marks_a_step_on_both_sides_and_no_slope():
    z = np.tile(0.9 * np.arange(20, dtype=np.float32) + 5 * (np.arange(20) >= 10), (9, 1))
    maxima, minima = (counts[4, 3:17] > 0 for counts in rotating_kernel(z, 1.0))
    assert (np.flatnonzero(maxima) + 3).tolist() == [10, 11]
    assert (np.flatnonzero(minima) + 3).tolist() == [8, 9]


def test_a_crown_is_vegetation_and_the_rim_of_a_roof_is_not():
    first, last = (z[::-1].astype(np.float32) for z in surfaces(HOUSE, trees=[(15, 60, 6)]))
    mask = vegetation_mask(first, last, 1.0)
    assert mask[58:63, 13:18].all()
    assert mask[25:47, 27:52].mean() < 0.05


def test_swapped_returns_are_noticed(tmp_path):
    first, last = surfaces(HOUSE, trees=[(15, 60, 6)])
    swapped = run(tmp_path, last, first)
    assert "swapped" in swapped["warnings"][0]
    assert shapes(swapped) == shapes(run(tmp_path, first, last))


def test_rasters_on_different_grids_are_resampled_or_refused(tmp_path):
    first, last = write(tmp_path / "a.tif", surfaces(HOUSE, 0.5)[0]), write(tmp_path / "b.tif", surfaces(HOUSE)[1])
    result = polyrecon.extract_footprints(first=first, last=last)
    assert "different grids" in result["warnings"][0]
    assert mean_distance(shapes(result)[0], HOUSE) < 0.4
    with pytest.raises(polyrecon.InputError, match="does not overlap"):
        polyrecon.extract_footprints(first=first, last=write(last, surfaces(HOUSE)[1], shift=500))


def test_feet_give_the_same_house_in_feet(tmp_path):
    (metres,) = run(tmp_path, *surfaces(HOUSE))["footprints"]
    (feet,) = run(tmp_path, *surfaces(HOUSE), unit=0.3048, crs="EPSG:2222")["footprints"]
    assert (feet["area_m2"], feet["height_m"]) == pytest.approx((metres["area_m2"], metres["height_m"]), rel=0.01)
    assert feet["geometry"].area * 0.3048**2 == pytest.approx(metres["area_m2"], rel=0.01)


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_footprints_of_points_are_accepted_by_reconstruct(tmp_path, suffix):
    points, layer = write_tile(tmp_path / "town.las", town_points()), tmp_path / f"found{suffix}"
    result = CliRunner().invoke(app, ["footprints", str(points), "--crs", "EPSG:28992", "-o", str(layer)])
    assert f"{len(ROOFS)} footprints" in result.output
    options = {"crs": "EPSG:28992", "formats": ["cityjson"], "workers": 1}
    summary = polyrecon.reconstruct(points, tmp_path / "out", footprints=layer, **options)
    assert (summary["counts"]["ok"], summary["warnings"]) == (len(ROOFS), [])


def test_reconstruct_takes_a_single_dsm(tmp_path):
    dsm = write(tmp_path / "dsm.tif", surfaces(HOUSE, 0.5)[0])
    summary = polyrecon.reconstruct(dsm, tmp_path / "out", formats=["cityjson"], workers=1)
    assert summary["counts"]["ok"] == 1
    assert summary["edge_length_m"]["lidar"] == pytest.approx(HOUSE.length, rel=0.05)


def test_bad_input_is_named_and_nothing_is_written(tmp_path):
    good, broken = write(tmp_path / "good.tif", surfaces(HOUSE)[0]), tmp_path / "broken.tif"
    broken.write_bytes(good.read_bytes()[:3000])
    empty = write(tmp_path / "empty.tif", np.full((80, 80), np.nan))
    for last, message in ((broken, "broken.tif.*damaged"), (empty, "empty.tif.*no cell"), (None, "--last")):
        with pytest.raises(polyrecon.InputError, match=message):
            polyrecon.extract_footprints(output=tmp_path / "out.gpkg", first=good, last=last)
    assert not (tmp_path / "out.gpkg").exists()


def test_ground_seen_under_the_eaves_leaves_the_outline_at_the_roofs_edge(tmp_path):
    roof, floor = scan([gable((10, 10, 24, 20), 5, 9)], size=(35, 30)), scan(size=(35, 30), seed=1)
    under_eaves = np.isnan(over((10.8, 10.8, 23.2, 19.2), 0)(*plan(floor)))
    np.savetxt(tmp_path / "house.xyz", np.r_[roof.xyz, floor.xyz[under_eaves][::2]], "%.3f")
    (found,) = polyrecon.extract_footprints(tmp_path / "house.xyz")["footprints"]
    assert found["area_m2"] == pytest.approx(140, rel=0.06)
