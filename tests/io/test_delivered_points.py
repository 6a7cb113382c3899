"""Points and maps that can be read in a way that looks right and is not."""

import json
import struct

import laspy
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from pyproj import CRS, Transformer

import polyrecon
from polyrecon import InputError, Settings, Survey
from polyrecon.cli.app import app
from polyrecon.core.frame import Frame
from polyrecon.io.crs import FOOT, US_FOOT, inexact_conversion
from polyrecon.io.points import las, open_survey, read_cloud
from polyrecon.io.vectors import read_footprints

XYZ = np.round(np.random.default_rng(1).uniform((500_400, 5_400_100, 300), (500_460, 5_400_160, 301), (3000, 3)), 2)


def directory(keys):
    entries = [(1, 1, 0, len(keys)), *((key, 0, 1, value) for key, value in keys.items())]
    return b"".join(struct.pack("<4H", *entry) for entry in entries)


def write_las(path, xyz=XYZ, keys=None, classes=None):
    data = laspy.create(point_format=6)
    data.header.scales, data.header.offsets = np.full(3, 0.01), np.zeros(3)
    data.header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=directory(keys or {1024: 1, 3072: 32632})))
    data.x, data.y, data.z = xyz.T
    if classes is not None:
        data.classification = classes
    data.write(path)
    return path


def write_dsm(path, keys):
    """GDAL writes no such keys, so they replace its own."""
    profile = {"width": 2, "height": 2, "count": 1, "dtype": "float32", "crs": "EPSG:32632+5703"}
    with rasterio.open(path, "w", transform=rasterio.Affine(2, 0, 500_000, 0, -2, 5_400_000), **profile) as raster:
        raster.write(np.full((1, 2, 2), 100, "float32"))
    content, own = bytearray(path.read_bytes()), directory(keys)
    struct.pack_into("<II", content, content.index(struct.pack("<HH", 34735, 3)) + 4, len(own) // 2, len(content))
    path.write_bytes(content + own)
    return path


@pytest.mark.parametrize("write", [write_las, write_dsm])
@pytest.mark.parametrize(
    ("keys", "unit", "datum"),
    [
        ({3072: 2263, 4096: 5103}, US_FOOT, "1988"),
        ({3072: 32632, 4096: 5102}, 1, "1929"),
        ({3072: 32632, 4096: 5101, 4099: 9002}, FOOT, "Newlyn"),
        ({3072: 2263, 4096: 32767, 4098: 5109}, US_FOOT, "Amsterdams"),
        ({3072: 2263, 4096: 5703}, 1, "1988"),
        ({3072: 2263, 4096: 5703, 4099: 9003}, US_FOOT, "1988"),
    ],
)
def test_a_vertical_datum_has_no_unit(tmp_path, write, keys, unit, datum):
    frame = open_survey(write(tmp_path / "a.tif", keys={1024: 1} | keys), None, print).frame
    assert frame.z_unit == pytest.approx(unit) and datum in CRS(frame.crs).sub_crs_list[1].datum.name


def test_an_inexact_datum_shift_is_stated(tmp_path):
    note = inexact_conversion("EPSG:4258", "EPSG:27700", np.array([-1.5, 53.0]))
    if note is None:
        pytest.skip("the grid OSTN15 is installed")
    assert "only good to" in note and "OSTN15" in note
    assert "hundreds of metres" in inexact_conversion("+proj=longlat +ellps=bessel", "EPSG:32632", np.array([9, 48.0]))
    assert inexact_conversion(CRS(32633).to_wkt("WKT1_ESRI"), "EPSG:4326", np.array([5e5, 5e6])) is None

    write_map(tmp_path / "a.geojson", ["a"], shapely.box(-1.5, 53, -1.4999, 53.0001))
    warnings = []
    read_footprints(tmp_path / "a.geojson", Frame(CRS(27700).to_wkt()), None, None, warnings.append)
    assert "only good to 2 m" in warnings[0]
    write_las(tmp_path / "a.las")
    write_las(tmp_path / "b.las", XYZ[:200], {1024: 1, 3072: 23032})
    assert "b.las: The conversion from ED50" in Survey(tmp_path).warnings[0]


STRAYS = {"zeros": [[0, 0, 0]] * 500, "far": [[509_000, 5_400_100, 300]], "fill": [[500_410, 5_400_110, -9999]]}


@pytest.mark.parametrize("form", ["a.laz", "a.xyz", "array"])
@pytest.mark.parametrize("kind", STRAYS)
def test_strays_are_left_out_and_named(tmp_path, form, kind):
    xyz = points = np.vstack([XYZ[:10], STRAYS[kind], XYZ[10:]])
    if form != "array":
        (write_las if form == "a.laz" else np.savetxt)(points := tmp_path / form, xyz)
    found = Survey(points, crs=32632).info()
    assert found["points"]["count"] == len(XYZ) and found["points"]["extent"] == [*XYZ.min(0), *XYZ.max(0)]
    assert f"{len(STRAYS[kind])} stray point" in found["warnings"][0]


def test_strays_in_degrees_in_a_file_of_their_own_and_in_a_large_file(tmp_path, monkeypatch):
    degrees = np.column_stack(Transformer.from_crs(32632, 4326, always_xy=True).transform(*XYZ.T))
    assert Survey(np.vstack([degrees, [0, 0, 0]]), crs=4326).info()["points"]["count"] == len(XYZ)
    write_las(tmp_path / "a.las")
    write_las(tmp_path / "b.las", np.zeros((1, 3)))
    assert Survey(tmp_path).warnings == ["b.las holds only 1 stray point, and is left out."]

    monkeypatch.setattr(las, "_LAZ_CHUNK", 1000)
    strip = np.vstack([XYZ + (1000 * step, 0, 0) for step in range(5)])
    assert "stray" in Survey(write_las(tmp_path / "a.las", np.vstack([strip, strip[-1] + 9000]))).warnings[0]
    monkeypatch.delattr(las, "measure")  # a wide tile without strays is not read whole
    assert not Survey(write_las(tmp_path / "a.las", strip)).warnings


def test_a_distant_village_is_no_stray(tmp_path):
    xyz = np.vstack([XYZ, XYZ[:150] + (20_000, 0, 0)])
    assert len(read_cloud(write_las(tmp_path / "a.las", xyz), None, pytest.fail)[0]) == len(xyz)


def house(roof, ground):
    inside = np.all(np.abs(XYZ[:, :2] - (500_430, 5_400_130)) < 8, axis=1)
    return np.column_stack([XYZ[:, :2], np.where(inside, 306.0, 300.0)]), np.where(inside, roof, ground), inside


def test_footprints_and_classes_are_made_in_spite_of_a_stray(tmp_path):
    xyz, classes, _ = house(6, 2)
    np.savetxt(
        path := tmp_path / "a.xyz", np.c_[np.vstack([xyz, [0, 0, 0]]), [*classes, 2]], "%.2f", header="x y z class"
    )
    assert len(polyrecon.extract_footprints(path, crs="32632")["footprints"]) == 1
    assert polyrecon.classify(path, tmp_path / "out.las", crs="EPSG:32632+5783")["counts"]["noise"] == 1
    header = laspy.read(tmp_path / "out.las").header
    assert header.vlrs[0].string.startswith("COMPD_CS[") and header.parse_crs().sub_crs_list[0].to_epsg() == 32632


def test_users_name_their_classes(tmp_path):
    xyz, classes, inside = house(26, 8)
    classes[0], inside[0] = 6, False  # in this delivery it means something else
    path = write_las(tmp_path / "a.las", xyz, classes=classes)
    wanted = np.where(inside, 6, 2)
    wanted[0] = 1
    assert np.array_equal(Survey(path, building_classes=[26], ground_classes=8).classify(), wanted)
    assert np.array_equal(Survey(path).classify(Settings(building_classes=(26, 27), ground_classes="8")), wanted)
    (tmp_path / "s.toml").write_text("building_classes = 26,27\nground_classes = [2]")
    flags = ["--config", str(tmp_path / "s.toml"), "--ground-classes", "8", "-o", str(tmp_path / "out.las")]
    assert CliRunner().invoke(app, ["classify", str(path), *flags]).exit_code == 0
    assert np.array_equal(laspy.read(tmp_path / "out.las").classification, wanted)
    for bad in ({"building_classes": "6;x"}, {"ground_classes": [6]}, {"ground_classes": 7}, {"building_classes": []}):
        with pytest.raises(InputError, match="_classes"):
            Settings(**bad)


def test_class_67_holds_roofs_beside_class_6(tmp_path):
    xyz, classes, inside = house(67, 2)
    classes[np.flatnonzero(inside)[0]] = 6
    assert np.array_equal(Survey(write_las(tmp_path / "a.las", xyz, classes=classes)).classify() == 6, inside)


def write_map(path, names, shape=shapely.box(500_400, 5_400_100, 500_410, 5_400_110), encoding="utf-8"):  # noqa: B008
    shapes = [shapely.transform(shape, lambda xy, n=n: xy + (20 * n, 0)) for n in range(len(names))]
    if path.suffix == ".shp":
        options = {"geometry_type": "Polygon", "crs": "EPSG:32632", "encoding": encoding}
        pyogrio.raw.write(path, shapely.to_wkb(shapes), [np.array(names, object)], ["id"], **options)
        return path.with_suffix(".cpg").unlink()
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": own.__geo_interface__}
        for name, own in zip(names, shapes, strict=True)
    ]
    path.write_bytes(
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode(encoding)
    )
    return None


@pytest.mark.parametrize("name", ["a.geojson", "a.shp"])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Школа", "ул. Ленина 5"]),
        ("gbk", ["北京大学", "图书馆"]),
        ("gbk", ["住宅楼", "小学", "住宅区"]),  # most of which is valid as UTF-8
        ("cp932", ["市役所", "表示"]),  # whose second byte is a backslash
        ("cp1252", ["Größe", "Ærø – 5 €"]),
    ],
)
def test_a_code_page_is_recognised_and_named(tmp_path, name, encoding, names):
    write_map(tmp_path / name, names, encoding=encoding)
    warnings = []
    found, _ = read_footprints(tmp_path / name, Frame(CRS(32632).to_wkt()), None, None, warnings.append)
    assert [footprint.id for footprint in found] == names and "is not UTF-8" in warnings[0]


def test_a_cpg_file_names_the_code_page(tmp_path):
    write_map(tmp_path / "a.geojson", ["Şişli"], encoding="cp1254")
    (tmp_path / "a.cpg").write_text("1254")
    assert read_footprints(tmp_path / "a.geojson", Frame(), None, None, pytest.fail)[0][0].id == "Şişli"


def test_a_laz_file_without_chunks(tmp_path):
    laspy.convert(laspy.read(write_las(path := tmp_path / "a.laz")), point_format_id=1, file_version="1.2").write(path)
    expected = read_cloud(path, None, print)[0]
    content = bytearray(path.read_bytes())
    (points_at,) = struct.unpack_from("<I", content, 96)
    (table_at,) = struct.unpack_from("<q", content, points_at)
    content[content.index(b"laszip encoded") + 52] = 1
    path.write_bytes(stream := content[:points_at] + content[points_at + 8 : table_at])
    assert np.array_equal(read_cloud(path, None, print)[0].xyz, expected.xyz)
    path.write_bytes(stream[:-500])
    with pytest.raises(InputError, match="truncated"):
        read_cloud(path, None, print)
