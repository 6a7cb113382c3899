"""Least-squares planes from running sums over their points."""

import math

import numpy as np

from polyrecon.core.compiled import compiled, subroutine
from polyrecon.core.types import Array


@subroutine()
def add_point(moments: Array, x: float, y: float, z: float) -> None:
    """Moments are the count, the three sums and the six sums of products."""
    moments[0] += 1.0
    moments[1] += x
    moments[2] += y
    moments[3] += z
    moments[4] += x * x
    moments[5] += x * y
    moments[6] += x * z
    moments[7] += y * y
    moments[8] += y * z
    moments[9] += z * z


@compiled()
def plane_of(moments: Array) -> tuple[float, float, float, float, float, float]:
    """The least-squares plane n·p = d as (nx, ny, nz, d), its RMS residual, and the RMS width of the points in it."""
    n = moments[0]
    x, y, z = moments[1] / n, moments[2] / n, moments[3] / n
    a, b, c = moments[4] / n - x * x, moments[5] / n - x * y, moments[6] / n - x * z
    d, e, f = moments[7] / n - y * y, moments[8] / n - y * z, moments[9] / n - z * z
    mean = (a + d + f) / 3
    a, d, f = a - mean, d - mean, f - mean
    size = math.sqrt((a * a + d * d + f * f + 2 * (b * b + c * c + e * e)) / 6) + 1e-30
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    angle = math.acos(max(-1.0, min(1.0, determinant / (2 * size * size * size)))) / 3
    least = 2 * size * math.cos(angle + 2 * math.pi / 3)
    middle = -least - 2 * size * math.cos(angle)
    a, d, f = a - least, d - least, f - least
    xx, yy, zz = d * f - e * e, a * f - c * c, a * d - b * b
    if zz >= xx and zz >= yy:
        nx, ny, nz = b * e - c * d, b * c - a * e, zz + 1e-30
    elif xx >= yy:
        nx, ny, nz = xx, c * e - b * f, b * e - c * d
    else:
        nx, ny, nz = c * e - b * f, yy, b * c - a * e
    length = math.copysign(math.sqrt(nx * nx + ny * ny + nz * nz) + 1e-300, nz)
    nx, ny, nz = nx / length, ny / length, nz / length
    return nx, ny, nz, nx * x + ny * y + nz * z, math.sqrt(max(least + mean, 0.0)), math.sqrt(max(middle + mean, 0.0))


def plane_moments(xyz: Array, labels: Array) -> Array:
    moments = np.zeros((labels.max(initial=-1) + 1, 10))
    _sum_moments(xyz, labels, moments)
    return moments


def fit_planes(moments: Array) -> Array:
    """One row of `plane_of` for each row of moments."""
    planes = np.empty((len(moments), 6))
    _fit_each(moments, planes)
    return planes


@compiled()
def _fit_each(moments: Array, planes: Array) -> None:
    for i in range(len(moments)):
        for k, value in enumerate(plane_of(moments[i]) if moments[i, 0] else (0.0, 0.0, 1.0, 1e9, 0.0, 0.0)):
            planes[i, k] = value


@compiled()
def _sum_moments(xyz: Array, labels: Array, moments: Array) -> None:
    for i in range(len(xyz)):
        if labels[i] >= 0:
            add_point(moments[labels[i]], xyz[i, 0], xyz[i, 1], xyz[i, 2])
