"""`polyrecon footprints`."""

from pathlib import Path
from typing import Any

import click

from polyrecon.cli import options
from polyrecon.footprints.thresholds import MIN_AREA, MIN_HEIGHT


@click.command()
@options.files("points", required=False)
@options.output("The .geojson, .gpkg or .shp file to write.")
@click.option("--first", type=options.PATH, help="The first-return DSM, instead of points.")
@click.option("--last", type=options.PATH, help="The last-return DSM.")
@click.option("--crs", help="The input's coordinate system, such as EPSG:28992.")
@click.option("--cell-size", type=float, help="Cell size in metres. Default: follows the input.")
@click.option("--min-building-area", default=MIN_AREA, show_default=True, help="Smallest building that is kept, in m².")
@click.option(
    "--min-building-height", default=MIN_HEIGHT, show_default=True, help="Lowest roof that is kept, in metres."
)
def footprints(points: list[Path], output: Path, **keywords: Any) -> None:
    """Find building footprints in points or surface models.

    POINTS are point files, folders or patterns, or one DSM.
    """
    from polyrecon.api.footprints import extract_footprints
    from polyrecon.cli.progress import progress_bar

    with progress_bar() as progress:
        result = extract_footprints(points or None, output, progress=progress, **keywords)
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    count, area = len(result["footprints"]), sum(footprint["area_m2"] for footprint in result["footprints"])
    click.echo(f"Wrote {output}: {count:,} footprint{'s' * (count != 1)}, {area:,.0f} m²")
