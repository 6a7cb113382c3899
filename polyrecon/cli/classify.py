"""`polyrecon classify`."""

from pathlib import Path
from typing import Any

import click

from polyrecon.cli import options
from polyrecon.cli.reconstruct import PARTIAL
from polyrecon.cli.settings import chosen_settings, with_setting_flags


@click.command()
@options.files("points")
@options.output("The LAS or LAZ file to write, or a folder for tiles.")
@options.input_flag("crs")
@options.config
@click.option("--workers", type=int, help="Number of processes for tiles. Default: one for each core")
@with_setting_flags(
    "ignore_classes", "building_classes", "ground_classes", "ground_filter", "min_building_area", "min_building_height"
)
def classify(
    points: list[Path], output: Path, crs: str | None, config: Path | None, workers: int | None, **flags: Any
) -> None:
    """Classify points as ground, building or vegetation.

    POINTS are point files, folders or glob patterns.
    The classes are 2, 6 and 5, with 7 for noise and 1 for the rest.
    """
    from polyrecon.api import functions
    from polyrecon.cli.progress import progress_bar

    settings = chosen_settings(config, flags)
    with progress_bar() as progress:
        result = functions.classify(points, output, crs=crs, settings=settings, workers=workers, progress=progress)
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"Wrote {output}: " + ", ".join(f"{count:,} {name}" for name, count in result["counts"].items()))
    if not result["complete"]:
        raise SystemExit(PARTIAL)
