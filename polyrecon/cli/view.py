"""`polyrecon view`."""

from pathlib import Path

import click

from polyrecon.cli import options


@click.command()
@click.argument("model", type=options.PATH)
@options.files("points", required=False)
@click.option("--crs", help="The points' coordinate system, as given to reconstruct.")
def view(model: Path, points: list[Path], crs: str | None) -> None:
    """Show a model and its points in a window.

    MODEL is a CityJSON or CityJSONSeq file, and POINTS are point files or folders to show with it.
    This needs the open3d extra.
    """
    from polyrecon.api import viewing

    viewing.view(model, points, crs=crs)
