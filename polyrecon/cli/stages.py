"""`polyrecon stages`."""

from pathlib import Path
from typing import Any

import click

from polyrecon.cli import options
from polyrecon.cli.settings import chosen_settings, with_setting_flags


@click.command()
@options.files("points")
@options.output("The .png, .pdf or .svg file to write.")
@click.option("--building", required=True, metavar="ID|X,Y", help="A building's id, or a place on its roof.")
@options.config
@options.with_input_flags()
@with_setting_flags()
def stages(points: list[Path], output: Path, building: str, config: Path | None, **flags: Any) -> None:
    """Draw how one building is made.

    POINTS are point files, folders or glob patterns.
    The picture has its planes, the warped images, and the detected, matched and chosen lines.
    The orientation is used as given: name a run's orientation-refined.csv to see what that run saw.
    """
    from polyrecon.api.survey import Survey

    settings = chosen_settings(config, flags)
    result = Survey(points, **options.inputs_among(flags)).draw_stages(output, building=building, settings=settings)
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"Wrote {output}: {result['planes']} planes, {result['planes_searched_in_images']} searched in images")
