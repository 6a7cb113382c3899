"""Time whole runs of polyrecon and print each figure beside its target, as a Markdown table. Needs Linux or macOS.

    python scripts/benchmark.py DATA                      every row
    python scripts/benchmark.py DATA --rows delft demo    only these
    python scripts/benchmark.py DATA --cluster 100        that many copies of raw Delft on a local Dask cluster

DATA holds delft/ and amsterdam/ (LAZ tiles, footprints.geojson) and zurich/ (sparse.laz, images/, calib/).
A baseline is the wall time of a fresh Python process that reads the Delft tiles with laspy.read.
Two untimed runs fill the caches first. The exit status is 1 if a figure is over its limit.
"""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

POLYRECON = [sys.executable, "-c", "from polyrecon.cli.app import main; main()"]
READ_TILES = [sys.executable, "-c", "import sys, laspy; [laspy.read(path) for path in sys.argv[1:]]"]
RUNS = {  # the title, and the baselines that it must take at most and should take
    "delft": ("Delft with footprints", 5.5, 4),
    "amsterdam": ("Amsterdam with footprints", 6, 3.5),
    "raw": ("Delft raw", 16, 10),
    "zurich": ("Zurich sparse, six images", 25, 12),
    "textures": ("Zurich sparse, six images, textured", 40, None),
}
ROWS = (*RUNS, "demo", "kmz", "area")
MOST_INSTALLS = 3  # empty caches on which the first demo is timed
WRITTEN_BUILDINGS = 10_000


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the largest process


def measure(command: list, environment: dict[str, str] | None = None) -> Cost:
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | (environment or {}))
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode()}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, kilobytes / 1024)


def reconstruct(arguments: list, scratch: Path, workers: int) -> Cost:
    options = ["--format", "cityjson", "--workers", str(workers), "-o", scratch / "out"]
    cost = measure([*POLYRECON, "reconstruct", *arguments, *options])
    shutil.rmtree(scratch / "out")
    return cost


def median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def write_copies(delft: Path, count: int, folder: Path) -> None:
    """Copies of the tiles and footprints, side by side without gaps."""
    import laspy
    import numpy as np
    import shapely
    from shapely.geometry import mapping, shape

    folder.mkdir()
    tiles = [laspy.read(path) for path in sorted(delft.glob("*.laz"))]
    step = np.ceil(np.ptp([end[:2] for tile in tiles for end in (tile.header.mins, tile.header.maxs)], axis=0))
    layer = json.loads((delft / "footprints.geojson").read_text())
    shapes, features = [shape(feature["geometry"]) for feature in layer["features"]], []
    for copy in range(count):
        shift = step * divmod(copy, math.ceil(math.sqrt(count)))
        for number, tile in enumerate(tiles):
            moved = laspy.LasData(tile.header, tile.points.copy())
            moved.x, moved.y = tile.x + shift[0], tile.y + shift[1]
            moved.write(folder / f"{copy}-{number}.laz")
        for outline in shapely.transform(shapes, shift.__add__):
            features.append({"type": "Feature", "properties": {"id": len(features)}, "geometry": mapping(outline)})
    (folder / "footprints.geojson").write_text(json.dumps(layer | {"features": features}))


def time_writers(delft: Path, folder: Path) -> None:
    """Save the seconds that each format takes for copies of Delft's buildings, with the imports done."""
    import polyrecon
    from polyrecon.export.formats import write_models

    survey = polyrecon.Survey(sorted(delft.glob("*.laz")), footprints=delft / "footprints.geojson", crs="EPSG:28992")
    model = survey.reconstruct()
    originals, buildings, seconds = [each for each in model._records if each.solids], [], {}
    for number in range(WRITTEN_BUILDINGS):
        copy, own = divmod(number, len(originals))
        shift = (*(300.0 * step for step in divmod(copy, 8)), 0.0)
        solids = [replace(solid, vertices=solid.vertices + shift) for solid in originals[own].solids]
        buildings.append(replace(originals[own], id=f"b{number}", solids=solids))
    for name in ("cityjson", "kmz"):
        for part in (buildings[:1], buildings):
            start = time.perf_counter()
            write_models(part, model._frame, folder, [name], sys.exit, {}, None)
            seconds[name] = time.perf_counter() - start
    (folder / "seconds.json").write_text(json.dumps(seconds))


def dutch(folder: Path, raw: bool = False) -> list:
    points = [*sorted(folder.glob("*.laz")), "--crs", "EPSG:28992"]
    return [*points, "--ignore-classes"] if raw else [*points, "--footprints", folder / "footprints.geojson"]


class Table:
    def __init__(self, data: Path, scratch: Path, workers: int, repeat: int) -> None:
        self.data, self.scratch, self.workers, self.repeat = data, scratch, workers, repeat
        self.costs, self.missed = dict[str, Cost](), False
        self.baselines = dict[str, float]()
        print(f"{workers} workers on {os.cpu_count()} cores.\n")
        print("| Work | Figure | Must | Aim | Met | Seconds | CPU seconds | Peak MB per process |")
        print("|---" * 8 + "|")

    def row(self, title: str, figure: float, unit: str, must: float, aim: float | None, cost: Cost | str) -> None:
        self.missed |= figure > must
        met = "no" if figure > must else "aim" if aim and figure <= aim else "must"
        if isinstance(cost, Cost):
            cost = f"{cost.seconds:.2f} | {cost.cpu_seconds:.1f} | {cost.megabytes:.0f}"
        print(f"| {title} | {figure:.2f} {unit} | {must} | {aim or ''} | {met} | {cost} |", flush=True)

    def cost(self, run: str) -> Cost:
        if run not in self.costs:
            zurich = self.data / "zurich"
            images = [zurich / "sparse.laz", "--images", zurich / "images"]
            images += ["--orientation", zurich / "calib/exterior.csv", "--camera", zurich / "calib/camera.yaml"]
            special = {"raw": dutch(self.data / "delft", True), "zurich": images, "textures": [*images, "--textures"]}
            arguments = special.get(run) or dutch(self.data / run)
            costs, baselines = [], []
            for _ in range(self.repeat):  # in turn, since a shared machine's speed drifts
                baselines.append(measure([*READ_TILES, *sorted((self.data / "delft").glob("*.laz"))]).seconds)
                costs.append(reconstruct(arguments, self.scratch, self.workers))
            self.costs[run], self.baselines[run] = median(costs), statistics.median(baselines)
        return self.costs[run]

    def run(self, name: str) -> None:
        (title, must, aim), cost, baseline = RUNS[name], self.cost(name), self.baselines[name]
        self.row(title, cost.seconds / baseline, f"baselines of {baseline:.2f} s", must, aim, cost)

    def demo(self) -> None:
        pairs = []
        for number in range(min(self.repeat, MOST_INSTALLS)):
            empty = {"NUMBA_CACHE_DIR": str(self.scratch / f"compiled-{number}")}
            pairs.append([measure([*POLYRECON, "demo", "-o", self.scratch / f"{run}-{number}"], empty) for run in "ab"])
        first, later = median([pair[0] for pair in pairs]), median([pair[1] for pair in pairs]).seconds
        self.row(f"First `demo`, against a later one of {later:.2f} s", first.seconds / later, "times", 3, 2, first)

    def kmz(self) -> None:
        measure([sys.executable, __file__, "time-writers", self.data / "delft", self.scratch])
        seconds = json.loads((self.scratch / "seconds.json").read_text())
        title = f"KMZ of {WRITTEN_BUILDINGS:,} buildings, against CityJSON's {seconds['cityjson']:.2f} s"
        self.row(title, seconds["kmz"] / seconds["cityjson"], "times", 3, 1.5, f"{seconds['kmz']:.2f} | |")

    def area(self) -> None:
        copies = copies_of(self.data / "delft", 10, self.scratch)
        for run in ("delft", "raw"):
            single = partial(reconstruct, dutch(self.data / "delft", run == "raw"), self.scratch, self.workers)
            before, ten = [single(), single()], reconstruct(dutch(copies, run == "raw"), self.scratch, self.workers)
            one = median([*before, single(), single(), single()])
            self.row(f"Ten times {RUNS[run][0]}: time", ten.seconds / one.seconds, "times", 10.5, None, ten)
            self.row(f"Ten times {RUNS[run][0]}: memory", ten.megabytes / one.megabytes, "times", 1.3, None, ten)


def copies_of(delft: Path, count: int, scratch: Path) -> Path:
    """Written by a process of its own: a child's peak memory counts that of the process that started it."""
    measure([sys.executable, __file__, "write-copies", delft, str(count), scratch / "copies"])
    return scratch / "copies"


def warm_up(delft: Path, scratch: Path, workers: int) -> None:
    """Fill the caches of compiled code, and of bytecode, which pip leaves but some environments forbid."""
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", ""):
        os.environ["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    measure([*POLYRECON, "demo", "-o", scratch / "demo"])
    reconstruct(dutch(delft), scratch, workers)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--repeat", type=int, default=5, help="runs of which the median counts")
    parser.add_argument("--workers", type=int, default=2, help="the demo always takes one for each core")
    parser.add_argument("--cluster", type=int, metavar="COPIES", help="instead of the table; one worker is killed")
    parser.add_argument("--compare", action="store_true", help="with --cluster: run again, locally and undisturbed")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        warm_up(args.data / "delft", scratch, args.workers)
        if args.cluster:
            from benchmark_cluster import run_on_cluster

            copies = copies_of(args.data / "delft", args.cluster, scratch)
            command = [*POLYRECON, "reconstruct", *dutch(copies, raw=True), "--format", "cityjson"]
            return run_on_cluster(command, copies, scratch, args.workers, args.compare)
        table = Table(args.data, scratch, args.workers, args.repeat)
        for row in args.rows:
            table.run(row) if row in RUNS else getattr(table, row)()
    return not table.missed


if __name__ == "__main__":
    if sys.argv[1:2] == ["write-copies"]:
        write_copies(Path(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
    elif sys.argv[1:2] == ["time-writers"]:
        time_writers(Path(sys.argv[2]), Path(sys.argv[3]))
    else:
        sys.exit(0 if main() else 1)
