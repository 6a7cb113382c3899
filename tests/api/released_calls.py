"""The public interface as data: what `released/interface.json` recorded of release 0.1.0."""

import inspect
from pathlib import Path

from small_town import EAST, NORTH, ROOFS, town_points, write_footprints, write_tile

import polyrecon
from polyrecon.cli.app import app

ROOT = Path(__file__).resolve().parents[2]
PHOTOS = {"images": ROOT / "sample_data/images", "orientation": ROOT / "calib/exterior.csv"}
NAMED_BY_DATA = ("classes", "by_kind")


def parameters(name):
    signature = inspect.signature(getattr(polyrecon, name))
    return [
        [p.name, p.kind.name, "" if p.default is p.empty else repr(p.default)] for p in signature.parameters.values()
    ]


def flags():
    """For each command, what each flag or argument takes."""
    found = {}
    for name, command in {"": app, **app.commands}.items():
        found[name] = {flag: _takes(p) for p in command.params for flag in p.opts + p.secondary_opts}
    return found


def _takes(parameter):
    several = parameter.multiple or parameter.nargs < 0
    what = "switch" if getattr(parameter, "is_flag", False) else "values" if several else "value"
    return [what, "required" if parameter.required else str(parameter.to_info_dict()["default"])]


def keys(result, path=""):
    if isinstance(result, list):
        return set().union(*(keys(item, path) for item in result))
    if not isinstance(result, dict) or path.rpartition(".")[2] in NAMED_BY_DATA:
        return {path}
    return set().union({path}, *(keys(value, f"{path}.{key}".lstrip(".")) for key, value in result.items())) - {""}


def one_house(folder):
    points = town_points()
    tile = write_tile(folder / "house.las", points[(points[:, 0] < EAST + 24) & (points[:, 1] < NORTH + 22)])
    return tile, write_footprints(folder / "map.geojson", [ROOFS[0], (900, 0, 910, 10, 0)])


def results(folder):
    """Of each function that returns one, but for `reconstruct`."""
    tile, footprints = one_house(folder)
    truth = ROOT / "sample_data/truth.city.json"
    return {
        "info": [polyrecon.info(tile, footprints=footprints), polyrecon.info(truth.with_name("points.laz"), **PHOTOS)],
        "classify": polyrecon.classify(tile, folder / "classified.laz"),
        "extract_footprints": polyrecon.extract_footprints(tile),
        "draw_stages": polyrecon.draw_stages(tile, folder / "a.svg", building="house0", footprints=footprints),
        "evaluate": polyrecon.evaluate(Path(__file__).parent / "released/buildings.city.json", truth),
    }
