"""One flag for each field of Settings."""

from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any

import click

from polyrecon.cli.options import Decorator, flag, with_flags
from polyrecon.core.settings import Settings


def with_setting_flags(*names: str) -> Decorator:
    """The flags of these settings, or of all."""
    return with_flags(_flag(spec) for spec in fields(Settings) if spec.name in names or not names)


def chosen_settings(config: Path | None, flags: dict[str, Any]) -> Settings:
    """The defaults, overridden by the file, overridden by the flags."""
    from polyrecon.io.config import read_settings

    settings = read_settings(config) if config else Settings()
    given = {spec.name: flags[spec.name] for spec in fields(Settings) if flags.get(spec.name) is not None}
    return replace(settings, **given)


def _flag(spec: Field[Any]) -> Decorator:
    default = ("on" if spec.default else "off") if isinstance(spec.default, bool) else spec.default
    text = f"{spec.metadata['meaning']} Default: {default} {spec.metadata['unit']}".strip()
    if isinstance(spec.default, bool):
        return click.option(f"{flag(spec.name)}/{flag('no_' + spec.name)}", default=None, help=text)
    metavar = "|".join(spec.metadata["choices"]) or None
    return click.option(flag(spec.name), type=type(spec.default), metavar=metavar, help=text)
