"""What was written against a release, or stored with it, keeps working."""

import inspect
import json
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def accepts(old, new):
    """Whether each call of the old parameters is a call of the new ones with the same meaning."""
    by_name = {name: (kind, required) for name, kind, required in new}
    order = [[name for name, kind, _ in side if kind in POSITIONAL] for side in (old, new)]
    needed = {name for name, _, required in old if required}
    return (
        order[0] == order[1][: len(order[0])]
        and all(by_name.get(n, [None])[0] in (kind, POSITIONAL[1]) for n, kind, _ in old)
        and all(n in needed for n, kind, required in new if required and "VAR" not in kind)
    )


@pytest.mark.parametrize(
    ("new", "fine"),
    [
        (lambda a, b=1, d=3, *, c=2: 0, True),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
    ],
)
def test_a_break_is_seen(new, fine):
    assert accepts(record.parameters(lambda a, b=1, *, c=2: 0), record.parameters(new)) == fine


def test_no_name_or_parameter_has_gone(release):
    now = record.names()
    old = recorded(release, "names")
    assert [name for name in old if name not in now or not accepts(old[name], now[name])] == []


def test_no_flag_has_gone(release):
    now = record.flags()
    for command, flags in recorded(release, "flags").items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag]), (command, flag)


def within(old, new):
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    return old == new


def test_pickles_open_whole(release):
    stored = pickle.loads((release / "objects.pickle").read_bytes())
    now = record.plain(stored)
    assert [k for k, old in recorded(release, "objects").items() if not within(old, now[k])] == []
    assert all(repr(value) for value in stored.values())


def test_pickles_open_in_a_process_that_has_imported_nothing(release):
    code = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    stored = (release / "objects.pickle").read_bytes()
    subprocess.run([sys.executable, "-c", code], input=stored, cwd=release.parents[2], check=True)


def test_what_was_stored_still_works(release):
    stored = pickle.loads((release / "objects.pickle").read_bytes())
    for name, fresh in record.objectives().items():
        expected = fd.solve(fresh, record.A, record.B).x
        np.testing.assert_allclose(fd.solve(stored[name], record.A, record.B).x, expected)
    for name, fresh in record.methods().items():
        assert stored[name] == fresh
    again = fd.solve(fd.Entropy([1, 3, 2]), record.A, record.B, warm_start=stored["solve"])
    assert again.success and again.nfev <= 3
    network = stored["network"]
    assert network.skim().tolist() == [[0, 4, 9], [11, 0, 5], [6, 10, 0]]
    trips = np.nan_to_num(stored["matrix"].reorder(network.zones).values)
    assert (network.incidence(links=stored["counts"].links) @ trips.ravel()).tolist() == [5, 6]


def test_a_stored_assignment_still_works():
    stored = pickle.loads((Path(__file__).parent / "0.2.0/objects.pickle").read_bytes())
    loaded, trips = stored["assignment"], stored["routes"].trips()
    assert (loaded.incidence() @ trips.ravel()).tolist() == [5, 6, 7]
    again = fd.assign(stored["network"], 2 * trips, warm_start=loaded)
    assert again.success and again.flow.tolist() == [10, 12, 14]
    np.testing.assert_allclose(stored["route flows"].select_flow([1]), [0, 6, 0])


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_new_pickles_name_only_public_paths(protocol):
    fresh = record.objects()
    pickled = pickle.dumps(fresh, protocol)
    assert record.private_paths(pickled) == set()
    assert record.plain(pickle.loads(pickled)) == record.plain(fresh)


def test_every_public_class_goes_by_its_public_path():
    for path in record.names():
        package, _, name = path.rpartition(".")
        home = pkgutil.resolve_name(package)
        if inspect.ismodule(home) and inspect.isclass(value := getattr(home, name)):
            assert value.__module__ == package


def test_a_result_has_its_public_path_before_its_class_is_asked_for():
    code = "import fastdual as fd; print(type(fd.pagerank([[0, 1], [1, 0]])))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == "<class 'fastdual.PageRankResult'>\n"
