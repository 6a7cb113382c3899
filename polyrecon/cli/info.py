"""`polyrecon info`."""

import json
from pathlib import Path
from typing import Any

import click

from polyrecon.cli import options

_CLASS_NAMES = {0: "never classified", 1: "other", 2: "ground", 6: "building", 9: "water", 17: "bridge"}
_CLASS_NAMES |= {3: "low vegetation", 4: "medium vegetation", 5: "high vegetation", 67: "other building"}


@click.command()
@options.files("points")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.with_input_flags("ground_height", "edits")
def info(points: list[Path], as_json: bool, **inputs: Any) -> None:
    """Say what the inputs are understood to be, before a long run.

    POINTS are point files, folders or glob patterns.
    """
    from polyrecon.api import functions
    from polyrecon.cli.progress import progress_bar

    with progress_bar() as progress:
        found = functions.info(points, progress=progress, **inputs)
    for warning in found["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    lines = _point_lines(found["points"], found["crs"])
    lines |= _image_lines(found["images"]) if found["images"] else {}
    lines |= _orthophoto_lines(found["orthophoto"]) if found["orthophoto"] else {}
    lines |= _footprint_lines(found["footprints"]) if found["footprints"] else {}
    for label, text in lines.items():
        click.echo(f"{label:<26}" + text.replace("\n", "\n" + " " * 26))


def _point_lines(points: dict[str, Any], crs: dict[str, Any]) -> dict[str, str]:
    extent, (width, depth, _) = points["extent"], points["size_m"]
    files = f"{points['files']} file{'s' * (points['files'] > 1)}"
    noise = f"; {points['noise']:,} more are noise or withheld" if points["noise"] else ""
    return {
        "Points": f"{points['count']:,} in {files}{noise}",
        "Extent": "\n".join(f"{axis} {extent[i]:.2f} to {extent[i + 3]:.2f}" for i, axis in enumerate("xyz")),
        "Size": f"{width:,.0f} m x {depth:,.0f} m, with points on about {points['area_m2'] / 1e4:,.2f} ha",
        "Density": f"{points['density']:g} points/m² (median; mean {points['mean_density']:g})",
        "Classes": "\n".join(
            f"{code:>2} {_CLASS_NAMES.get(int(code), ''):<18}{count / points['count']:6.1%}"
            for code, count in points["classes"].items()
        ),
        "Returns": "several per pulse" if points["several_returns"] else "one per pulse, or not recorded",
        "CRS": (crs["name"] or "unknown") + (f" ({crs['code']})" if crs["code"] else ""),
        "Units": f"{crs['xy_unit']} (x, y), {crs['z_unit']} (z)",
    }


def _image_lines(images: dict[str, Any]) -> dict[str, str]:
    sizes = ", ".join(f"{width} x {height}" for width, height in images["sizes"][:4])
    seeing = images["count"] - len(images["not_seeing_points"])
    lines = {"Images": f"{images['count']} of {sizes} pixels; {seeing} see the points"}
    if seeing:
        distance, height = images["ground_sampling_distance_m"], images["flying_height_m"]
        lines["Ground sampling distance"] = f"{distance * 100:.1f} cm, from {height:,.0f} m above the points"
    lines["Seen in stereo"] = f"{images['seen_in_stereo']:.0%} of the area ({images['seen']:.0%} in at least one image)"
    return lines


def _orthophoto_lines(mosaic: dict[str, Any]) -> dict[str, str]:
    (width, height), kind = mosaic["size"], "grey" if mosaic["bands"] == 1 else "colour"
    files = f"{mosaic['files']:,} file{'s' * (mosaic['files'] > 1)}"
    system = mosaic["crs"] or "the points' coordinates"
    return {
        "Orthophoto": f"{width:,} x {height:,} pixels of {mosaic['pixel_size_m'] * 100:.1f} cm, {kind}\n"
        f"{files} over {mosaic['covered']:.0%} of the points' area\nin {system}"
    }


def _footprint_lines(footprints: dict[str, Any]) -> dict[str, str]:
    lines = {
        "Footprints": f"{footprints['count']:,}, of which {footprints['on_points']:,} are usable and on the points",
        "First ids": "\n".join(footprints["first_ids"]),
    }
    if footprints["skipped"]:
        lines["Not usable"] = "\n".join(f"{item['id']}: {item['reason']}" for item in footprints["skipped"])
    return lines
