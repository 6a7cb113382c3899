"""Closing seams: roofs that nearly meet at a vertex are made to meet, by the least change of planes and vertices."""

import math
from collections import defaultdict
from itertools import pairwise

from polyrecon.roof.solid_adjustment import FIXED, Plane, Seam, least_change, plane_freedom, vertex_freedom
from polyrecon.roof.solid_graph import OUTSIDE, Graph, Point

CRACK = 0.125  # m, twice the area over the perimeter; a narrower wall between two roofs is a crack
CRACK_PASSES = 2  # what was given up beside other seams may close once those are shut
SEAM = 0.05  # m; so small a gap at a vertex is closed whatever the walls beside it
CLOSED = 0.002  # m; gaps this small vanish when the heights at a vertex are joined
LARGEST_LIFT, LARGEST_SHIFT = 0.16, 0.4  # m; past this, closing would falsify the roof
ARM_SHARE = 0.6  # of a vertex's shortest edge that it may move
ROUNDS = 8  # of giving up the worst seams, before all stay open


def heights_at(graph: Graph, planes: list[Plane], vertex: int) -> list[tuple[float, int]]:
    """(height, region) of the roofs at a vertex, from the lowest up."""
    x, y = graph.points[vertex]
    regions = set(graph.left[vertex].values())
    return sorted([(planes[r][0] * x + planes[r][1] * y + planes[r][2], r) for r in regions if r != OUTSIDE])


def close_seams(graph: Graph, planes: list[Plane], crack: float) -> set[int]:
    """Changes the graph's points and the planes in place. A seam that needs too large a change stays open.

    Returns the vertices at which cracks remain.
    """
    passes = 0
    while (cracked := _wide_ends(cracks := _cracks(graph, planes, crack))) and passes < CRACK_PASSES:
        passes += 1
        if not _close(graph, planes, _seams(graph, planes, SEAM) | cracks):
            break
    if _close(graph, planes, _seams(graph, planes, SEAM)):  # the adjustment is linear, so a large one leaves a rest
        return _wide_ends(_cracks(graph, planes, crack))
    return cracked


def _wide_ends(cracks: dict[Seam, float]) -> set[int]:
    return {vertex for (vertex, _, _), gap in cracks.items() if gap > SEAM}


def _seams(graph: Graph, planes: list[Plane], widest: float) -> dict[Seam, float]:
    return {
        (vertex, upper, lower): high - low
        for vertex in graph.left
        for (low, lower), (high, upper) in pairwise(heights_at(graph, planes, vertex))
        if high - low <= widest
    }


def _cracks(graph: Graph, planes: list[Plane], crack: float) -> dict[Seam, float]:
    """The ends of the walls that are too narrow. Where two roofs cross along an edge, each half is a wall."""
    found = {}
    for a, star in graph.left.items() if crack else ():
        for b, left in star.items():
            if left == OUTSIDE or (right := graph.left[b][a]) == OUTSIDE:
                continue
            (la, lb, lc), (ra, rb, rc), (ax, ay), (bx, by) = (
                planes[left],
                planes[right],
                graph.points[a],
                graph.points[b],
            )
            here, there = (la - ra) * ax + (lb - rb) * ay + (lc - rc), (la - ra) * bx + (lb - rb) * by + (lc - rc)
            if here <= 0:
                here, there, left, right = -here, -there, right, left
            length = math.hypot(bx - ax, by - ay) * (here / (here - there) if there < 0 else 1)
            there = max(there, 0)
            if (here + there) * length < crack * (length + math.hypot(length, here - there) + here + there):
                found[a, left, right] = here
    return found


def _close(graph: Graph, planes: list[Plane], gap_of: dict[Seam, float]) -> bool:
    """Returns whether anything changed."""
    seams, gaps = list(gap_of), list(gap_of.values())
    if max(gaps, default=0) <= CLOSED:
        return False
    corners: dict[int, list[Point]] = {region: [] for seam in seams for region in seam[1:]}
    for vertex, star in graph.left.items():
        for region in star.values():
            if region in corners:
                corners[region].append(graph.points[vertex])
    tilts = {region: plane_freedom(own) for region, own in corners.items()}
    arms = {vertex: min([graph.distance(vertex, b) for b in graph.left[vertex]]) for vertex, _, _ in seams}
    slides = {vertex: vertex_freedom(graph, vertex, arm) for vertex, arm in arms.items()}
    for _ in range(ROUNDS):
        lifts, shifts, strain = least_change(graph, planes, seams, gaps, tilts, slides)
        bent = {
            region
            for region, (da, db, dc) in lifts.items()
            if max([abs(da * x + db * y + dc) for x, y in corners[region]]) > LARGEST_LIFT
        }
        far = {v for v, shift in shifts.items() if math.hypot(*shift) > min(LARGEST_SHIFT, ARM_SHARE * arms[v])}
        if not bent and not far:
            moved = {v: (graph.points[v][0] + dx, graph.points[v][1] + dy) for v, (dx, dy) in shifts.items()}
            if tangled := graph.tangled([v for v, shift in shifts.items() if math.hypot(*shift) > CLOSED], moved):
                slides |= dict.fromkeys(tangled, FIXED)
                continue
            for region, (da, db, dc) in lifts.items():
                a, b, c = planes[region]
                planes[region] = (a + da, b + db, c + dc)
            graph.points.update(moved)
            return True
        worst: dict[int, tuple[float, int]] = defaultdict(lambda: (-1.0, -1))  # by region, and by inverted vertex
        for row, (vertex, *regions) in enumerate(seams):
            for culprit in [*bent.intersection(regions), *[~vertex] * (vertex in far)]:
                worst[culprit] = max(worst[culprit], (strain[row] * gaps[row], row))
        given_up = {row for _, row in worst.values()}
        kept = [row for row in range(len(seams)) if row not in given_up]
        if not kept:
            break
        seams, gaps = [seams[row] for row in kept], [gaps[row] for row in kept]
    return False
