import inspect
import json
from importlib import import_module

import numba
import numpy as np
import pytest

from polyrecon.blocks.compiling import stages_for
from polyrecon.core import signatures
from polyrecon.core.cloud import BUILDING, GROUND, Cloud
from polyrecon.core.settings import Settings
from polyrecon.core.site import Site
from polyrecon.lidar.neighbours import LocalPlanes
from polyrecon.pipeline import build_site

REMEDY = "Run scripts/list_signatures.py"


def test_a_described_type_is_read_back_as_the_same():
    fixed = np.zeros(3, np.uint8)
    fixed.flags.writeable = False
    arrays = np.zeros((2, 3)), np.zeros((4, 2), bool)[:, 0], np.zeros((2, 3), np.float32).T, fixed
    for value in (*arrays, 1, 2.0, True, (1.0, 2.0), (1, 2.0), LocalPlanes(*arrays[:2])):
        kind = numba.typeof(value)
        assert signatures._numba_type(json.loads(json.dumps(signatures.described(kind)))) == kind


@pytest.mark.parametrize("module", signatures.listed())
def test_the_listed_functions_exist_with_so_many_arguments(module):
    assert set(signatures.listed()[module]) <= set(vars(import_module(f"polyrecon.{module}"))), REMEDY
    for function, signature in signatures.signatures(module):
        assert len(inspect.signature(function.py_func).parameters) == len(signature), REMEDY


def test_a_roof_calls_only_listed_functions_with_the_listed_types(monkeypatch):
    """The names in the modules are wrapped, and only once all is compiled, since numba cannot call a wrapper."""
    xy = np.random.default_rng(0).uniform(-6, 6, (400, 2))
    roof = np.abs(xy).max(1) < 4
    cloud = Cloud.of(np.c_[xy, roof * (7 - 0.7 * np.abs(xy[:, 0]))], np.where(roof, BUILDING, GROUND))
    site, calls, listed = Site("", (-4, -4, 4, 4), cloud, roof, 0.6, 0.0), set(), set()
    build_site(site, Settings())

    def noting(function):
        def call(*arguments):
            calls.add((function, tuple(map(numba.typeof, arguments))))
            return function(*arguments)

        return call

    for name in stages_for(with_images=False, with_footprints=False):
        listed |= set(signatures.signatures(name))
        for key, value in vars(module := import_module(f"polyrecon.{name}")).items():
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                monkeypatch.setattr(module, key, noting(value))
    assert [building.status for building in build_site(site, Settings())] == ["ok"]
    assert len(calls) > 10 and not calls - listed, REMEDY
