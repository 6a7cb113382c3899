"""Removing edges too short to be drawn: each would carry a wall like a needle."""

from polyrecon.roof.solid_adjustment import Plane
from polyrecon.roof.solid_graph import OUTSIDE, Graph
from polyrecon.roof.solid_junctions import faults_at


def remove_stubs(graph: Graph, planes: list[Plane], shortest: float, at: set[int] | None = None) -> None:
    """Changes the graph in place. The outline stays where it is, so that neighbours still meet.

    With `at`, only the edges at those vertices go.
    """
    edges = [(graph.distance(a, b), a, b) for a, star in graph.left.items() for b in star if a < b]
    for _, a, b in sorted(edge for edge in edges if edge[0] < shortest and (at is None or at & set(edge[1:]))):
        if b not in graph.left.get(a, ()) or graph.distance(a, b) >= shortest:
            continue
        goes, stays = sorted((a, b), key=lambda vertex: _firmness(graph, vertex))
        on_outline = OUTSIDE in (graph.left[a][b], graph.left[b][a])
        loose = _firmness(graph, goes) == 0 or (_firmness(graph, goes) == 1 and on_outline)
        if loose and not graph.left[a].keys() & graph.left[b].keys():
            _merge(graph, planes, goes, stays)


def _firmness(graph: Graph, vertex: int) -> int:
    """0 inside, 1 on a straight stretch of the outline, 2 at one of its corners."""
    rim = graph.rim_neighbours(vertex)
    return 0 if not rim else 1 if len(rim) == 2 and graph.is_between(vertex, *rim) else 2


def _merge(graph: Graph, planes: list[Plane], goes: int, stays: int) -> None:
    """Undone if high and low roofs would then alternate round the vertex, or edges cross."""
    before = {vertex: dict(graph.left[vertex]) for vertex in (goes, *graph.left[goes])}
    place = graph.points[stays]
    if not graph.rim_neighbours(stays):
        (ax, ay), (bx, by) = graph.points[goes], place
        graph.points[stays] = (ax + bx) / 2, (ay + by) / 2
    graph.unlink(goes, stays)
    for other in list(graph.left[goes]):
        graph.link(stays, other, *graph.unlink(goes, other))
    if faults_at(graph, planes, stays) or graph.tangled([stays]):
        graph.left.update(before)
        graph.points[stays] = place
    else:
        del graph.left[goes], graph.points[goes]
