"""Rewrite polyrecon/core/signatures.json. Run it after adding a compiled function or changing one's arguments.

It models the demonstration's survey, with and without footprints, and notes the compiled functions that Python called.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from types import FunctionType

from numba.core.dispatcher import Dispatcher

import polyrecon
from polyrecon.core.signatures import LIST, described


def model(folder: Path) -> None:
    from polyrecon.synthetic.survey import simulate, write_survey

    write_survey(simulate(), folder, folder)
    images = {"images": folder / "images", "orientation": folder / "exterior.csv", "camera": folder / "camera.yaml"}
    houses = polyrecon.Survey(folder / "points.laz", **images).reconstruct(workers=1)
    polyrecon.Survey(folder / "points.laz", footprints=[house.outline for house in houses]).reconstruct(workers=1)


def called() -> dict[str, dict[str, list]]:
    """First the modules whose functions others build on, then the longest, so that the workers end on short tasks."""
    modules = {name: module for name, module in sorted(sys.modules.items()) if name.startswith("polyrecon.")}
    functions = [
        (name, each)
        for name, module in modules.items()
        for each in vars(module).values()
        if isinstance(each, Dispatcher)
    ]
    built_on, found = {each.__module__ for name, each in functions if each.__module__ != name}, {}
    for name in modules:
        own = [each for home, each in functions if home == each.__module__ == name and each.signatures]
        if used := {f.__name__: [list(map(described, each)) for each in f.signatures] for f in own}:
            length = sum(_length(f.py_func) for f in own)
            found[name not in built_on, -length, name.removeprefix("polyrecon.")] = used
    return {name: used for (*_, name), used in sorted(found.items())}


def _length(function: FunctionType) -> int:
    """Of its bytecode, and that of the subroutines that it calls."""
    called = (function.__globals__.get(name) for name in function.__code__.co_names)
    return len(function.__code__.co_code) + sum(_length(each) for each in called if isinstance(each, FunctionType))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if sys.argv[1:] == ["fill-cache"]:
            model(Path(folder))
            return
        # Once the cache is full, a function that only other compiled ones call is not even loaded.
        subprocess.run([sys.executable, __file__, "fill-cache"], check=True)
        model(Path(folder))
    blocks = []
    for module, functions in called().items():
        lines = ",\n".join(f'  "{name}": {json.dumps(variants)}' for name, variants in functions.items())
        blocks.append(f' "{module}": {{\n{lines}\n }}')
    LIST.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="ascii", newline="\n")


if __name__ == "__main__":
    main()
