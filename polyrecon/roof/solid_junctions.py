"""The height of each region at each vertex, after the repairs in plan that let walls join them into a manifold."""

import math
from itertools import pairwise

from polyrecon.roof.solid_adjustment import Plane
from polyrecon.roof.solid_graph import DECIMALS, OUTSIDE, Graph, SolidError
from polyrecon.roof.solid_seams import CRACK, heights_at

Levels = dict[int, dict[int, float]]
"""Vertex, then region, to height. The outside lies at the floor."""

SHORTEST_WALL = 0.002  # m; keeps its corners apart, so that they do not count as one point
WIDEST_CORNER = 0.95 * math.pi  # rad; only a convex corner can be drawn back into itself
NEEDLE = 0.1  # rad; a sharper corner is the last choice, as it leaves hardly any room
LEAST_SINE = 0.4  # a sharp corner goes back farther to clear its sides, but no farther than for this sine
ROOM_SHARE = 0.7  # of its shorter edge at most, so that a corner stays short of its neighbours


def settle_junctions(
    graph: Graph, planes: list[Plane], floor: float, same_height: float, retreat: float, inner_retreat: float
) -> Levels:
    """Changes the graph so that no region touches itself, no heights alternate and no roofs cross along an edge.

    Heights within `same_height` become one; a corner that is in the way is drawn back by about `retreat`, or by
    `inner_retreat` if that is more and the outline does not change.
    """

    def levels_at(vertex: int) -> dict[int, float]:
        found = {OUTSIDE: floor} if OUTSIDE in graph.left[vertex].values() else {}
        groups: list[list[tuple[float, int]]] = []
        for height, region in heights_at(graph, planes, vertex):
            if not groups or height - groups[-1][0][0] > same_height:
                groups.append([])
            groups[-1].append((height, region))
        level = floor
        for group in groups:
            level = max(round((group[0][0] + group[-1][0]) / 2, DECIMALS), round(level + SHORTEST_WALL, DECIMALS))
            found.update((region, level) for _, region in group)
        return found

    levels = {}
    for vertex in list(graph.left):
        levels[vertex] = levels_at(vertex)
        while len(graph.left[vertex]) > 3 and (corner := _corner_to_draw_back(graph, vertex, levels[vertex])):
            inner = not set(corner) & set(graph.rim_neighbours(vertex))
            new = _draw_back(graph, vertex, *corner, max(retreat, inner_retreat * inner))
            levels[vertex], levels[new] = levels_at(vertex), levels_at(new)
    for a, b in [(a, b) for a, star in graph.left.items() for b in star if a < b]:
        _split_at_crossing(graph, levels, a, b)
    return levels


def faults_at(graph: Graph, planes: list[Plane], vertex: int) -> int:
    """As they will be once the seams are closed."""
    heights, level = {OUTSIDE: -math.inf}, -math.inf
    for height, region in heights_at(graph, planes, vertex):
        level = heights[region] = height if height - level > CRACK else level
    around = sorted(graph.left[vertex], key=lambda b: graph.bearing(vertex, b))
    return _faults([graph.left[vertex][b] for b in around], heights)


def _faults(regions: list[int], heights: dict[int, float]) -> int:
    """Repeated regions, and peaks past the first, on one turn round a vertex."""
    regions = [region for before, region in pairwise([regions[-1], *regions]) if before != region]
    rises = [heights[b] > heights[a] for a, b in pairwise(regions[-1:] + regions) if heights[a] != heights[b]]
    peaks = sum(up and not then for up, then in pairwise(rises[-1:] + rises))
    return len(regions) - len(set(regions)) + max(peaks - 1, 0)


def _corner_to_draw_back(graph: Graph, vertex: int, heights: dict[int, float]) -> tuple[int, int] | None:
    """The two neighbours, anticlockwise, that bound the corner whose absence helps most; None if all is well."""
    around = sorted((graph.bearing(vertex, b), b) for b in graph.left[vertex])
    regions = [graph.left[vertex][b] for _, b in around]
    if not _faults(regions, heights):
        return None
    if [graph.left[b][vertex] for _, b in around] != regions[-1:] + regions[:-1]:
        raise SolidError("regions overlap")
    choices = []
    for index, ((start, a), (end, b)) in enumerate(pairwise([*around, around[0]])):
        if (angle := (end - start) % math.tau) < WIDEST_CORNER:
            faults = _faults(regions[:index] + regions[index + 1 :], heights)
            choices.append((angle < NEEDLE, faults, -math.sin(angle), a, b))
    return min(choices)[3:]


def _draw_back(graph: Graph, vertex: int, a: int, b: int, retreat: float) -> int:
    """Move one corner into itself, so that the regions on either side of it meet along a short edge."""
    start = graph.bearing(vertex, a)
    angle = (graph.bearing(vertex, b) - start) % math.tau
    x, y = graph.points[vertex]
    room = min(math.dist((x, y), graph.points[a]), math.dist((x, y), graph.points[b]))
    step = min(retreat / max(math.sin(min(angle, math.pi / 2)), LEAST_SINE), ROOM_SHARE * room)
    new = graph.add_vertex((x + step * math.cos(start + angle / 2), y + step * math.sin(start + angle / 2)))
    (region, right), (left, _) = graph.unlink(vertex, a), graph.unlink(vertex, b)
    graph.link(new, a, region, right)
    graph.link(new, b, left, region)
    if left != right:
        graph.link(vertex, new, left, right)
    while step > SHORTEST_WALL and graph.tangled([new]):
        step /= 2
        graph.points[new] = x + step * math.cos(start + angle / 2), y + step * math.sin(start + angle / 2)
    return new


def _split_at_crossing(graph: Graph, levels: Levels, a: int, b: int) -> None:
    left, right = graph.left[a][b], graph.left[b][a]
    first, last = levels[a][left] - levels[a][right], levels[b][left] - levels[b][right]
    if first * last >= 0:
        return
    (ax, ay), (bx, by) = graph.points[a], graph.points[b]
    margin = min(SHORTEST_WALL / math.hypot(bx - ax, by - ay), 0.5)
    t = min(max(first / (first - last), margin), 1 - margin)
    new = graph.add_vertex((ax + t * (bx - ax), ay + t * (by - ay)))
    height = sum((1 - t) * levels[a][region] + t * levels[b][region] for region in (left, right)) / 2
    levels[new] = dict.fromkeys((left, right), round(height, DECIMALS))
    graph.unlink(a, b)
    graph.link(a, new, left, right)
    graph.link(new, b, left, right)
