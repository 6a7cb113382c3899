"""The least change of planes and vertices that gives roofs one height where they are to meet."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from polyrecon.roof.solid_graph import Graph, Point

Plane = tuple[float, float, float]
Seam = tuple[int, int, int]
"""A vertex, and two regions that are to have one height there."""
Slide = tuple[float, float, float]
"""The two shifts that a vertex may make: x and y of the one, and y of the other, which is due north."""
FIXED = 0.0, 0.0, 0.0

PLANE_SIGMA, VERTEX_SIGMA = 0.02, 0.08  # m; how readily a plane lifts and a vertex shifts, against each other
USUAL_SIZE = 1.5  # m, the RMS radius of a face that has that sigma; larger faces are known better
SIZE_RANGE = 0.4, 2.5  # of the factor by which they differ
GAP_SIGMA = 0.0003  # m left of a seam; keeps conflicting seams solvable
SLIVER_VARIANCE = 0.01  # m² added to the spread of a face's corners, so that a sliver may not tilt freely
EDGE_SIGMAS = 8  # at least, in a vertex's shortest edge, so that a shift does not turn it round
DENSE_SEAMS = 300  # up to here, loading and setting up sparse matrices costs more than it saves


class Tilt(NamedTuple):
    """Three changes of a plane, about its face's middle, that each move the corners by one sigma, root mean square."""

    x: float
    y: float
    first_x: float  # the slopes of the first two
    second_x: float
    second_y: float
    lift: float  # the third

    def lifts_at(self, x: float, y: float, sign: int) -> tuple[float, float, float]:
        x, y = sign * (x - self.x), sign * (y - self.y)
        return self.first_x * x, self.second_x * x + self.second_y * y, sign * self.lift

    def plane(self, first: float, second: float, third: float) -> Plane:
        """The change of (a, b, c) by so much of each."""
        a, b = first * self.first_x + second * self.second_x, second * self.second_y
        return a, b, third * self.lift - a * self.x - b * self.y


def plane_freedom(corners: list[Point]) -> Tilt:
    count, xx, xy, yy = len(corners), SLIVER_VARIANCE, 0.0, SLIVER_VARIANCE
    xs, ys = zip(*corners, strict=True)
    x0, y0 = sum(xs) / count, sum(ys) / count
    for x, y in corners:
        xx, xy, yy = xx + (x - x0) ** 2 / count, xy + (x - x0) * (y - y0) / count, yy + (y - y0) ** 2 / count
    sigma = PLANE_SIGMA * min(max(USUAL_SIZE / math.sqrt(xx + yy), SIZE_RANGE[0]), SIZE_RANGE[1])
    second = sigma / math.sqrt(yy - xy * xy / xx)
    return Tilt(x0, y0, sigma / math.sqrt(xx), -xy / xx * second, second, sigma)


def vertex_freedom(graph: Graph, vertex: int, shortest_arm: float) -> Slide:
    """Corners of the outline stay, and a vertex on a straight line only slides."""
    sigma, rim = min(VERTEX_SIGMA, shortest_arm / EDGE_SIGMAS), graph.rim_neighbours(vertex)
    for a, b in combinations(rim or graph.left[vertex], 2):
        if graph.is_between(vertex, a, b):
            bearing = graph.bearing(a, b)
            return sigma * math.cos(bearing), sigma * math.sin(bearing), 0.0
    return FIXED if rim else (sigma, 0.0, sigma)


def least_change(
    graph: Graph,
    planes: list[Plane],
    seams: list[Seam],
    gaps: list[float],
    tilts: dict[int, Tilt],
    slides: dict[int, Slide],
) -> tuple[dict[int, Plane], dict[int, Point], list[float]]:
    """The changes of planes and of vertices, and how hard each seam pulls (its Lagrange multiplier)."""
    tilt_at = {region: 3 * slot for slot, region in enumerate(tilts)}
    slide_at = {vertex: 3 * len(tilts) + 2 * slot for slot, vertex in enumerate(slides)}
    values, columns = list[float](), list[int]()
    for vertex, upper, lower in seams:
        place, (dx, dy, north) = graph.points[vertex], slides[vertex]
        da, db = planes[upper][0] - planes[lower][0], planes[upper][1] - planes[lower][1]
        values += *tilts[upper].lifts_at(*place, 1), *tilts[lower].lifts_at(*place, -1), da * dx + db * dy, db * north
        f, g, v = tilt_at[upper], tilt_at[lower], slide_at[vertex]
        columns += f, f + 1, f + 2, g, g + 1, g + 2, v, v + 1
    change, pull = _shortest_solution(values, columns, 3 * len(tilts) + 2 * len(slides), gaps)
    lifts = {region: tilts[region].plane(*change[at : at + 3]) for region, at in tilt_at.items()}
    shifts = {
        vertex: (dx * change[at], dy * change[at] + north * change[at + 1])
        for (vertex, at), (dx, dy, north) in zip(slide_at.items(), slides.values(), strict=True)
    }
    return lifts, shifts, pull


def _shortest_solution(
    values: list[float], columns: list[int], unknowns: int, gaps: list[float]
) -> tuple[list[float], list[float]]:
    """The unknowns that cancel the gaps, and the size of each row's multiplier. All rows have as many values."""
    count = len(gaps)
    rows = np.arange(count).repeat(len(values) // count)
    if count <= DENSE_SEAMS:
        design = np.zeros((count, unknowns))
        design[rows, columns] = values
        normal = design @ design.T
        normal.flat[:: count + 1] += GAP_SIGMA**2
        pull = np.linalg.solve(normal, gaps)
    else:
        from scipy.sparse import csr_matrix, identity
        from scipy.sparse.linalg import spsolve

        design = csr_matrix((values, (rows, columns)), (count, unknowns))
        pull = spsolve((design @ design.T + GAP_SIGMA**2 * identity(count)).tocsc(), np.array(gaps))
    return (design.T @ -pull).tolist(), np.abs(pull).tolist()
