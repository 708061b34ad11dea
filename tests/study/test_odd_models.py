"""No object stops the fingerprint, and neither a comment nor a newer release looks like an edit."""

import runpy
import sys
import weakref
from pathlib import Path

import pytest

from moidist import Problem, StoreError, solve
from moidist.study.fingerprint import EDITION, Walk

pytestmark = pytest.mark.quick


class WithoutDict:
    __slots__ = ("load",)

    def __getattr__(self, name):
        return None


class Raising:
    def __getattribute__(self, name):
        raise RuntimeError("not set up")


class Exiting:
    __slots__ = ("load", "unset")

    def __getattr__(self, name):
        sys.exit("no licence")


class Endless:
    __slots__ = ("load",)

    def __getattr__(self, name):
        return Endless()


class Unlisted(dict):
    def __iter__(self):
        raise NotImplementedError


class Unprintable(str):
    def __repr__(self):
        raise NotImplementedError


class Agreeable(type):
    def __getattr__(cls, name):
        return None


class OfOddClass(metaclass=Agreeable):
    pass


def problem_holding(held):
    return Problem(lambda x: (x[0] ** 2, (x[0] - len([held])) ** 2), [(-2, 2)])


@pytest.mark.parametrize(
    "kind", [WithoutDict, Raising, Exiting, Endless, Unlisted, Unprintable, OfOddClass]
)
def test_an_odd_object_runs_and_resumes_and_its_data_counts(kind, tmp_path):
    def problem(load):
        odd = kind()
        odd.load = load
        return problem_holding(odd)

    for _ in range(2):
        assert solve(problem(1), levels=1, store=tmp_path).status == "finished"
    with pytest.raises(StoreError, match=r"objectives\.held\.load"):
        solve(problem(2), levels=1, store=tmp_path)


def test_data_beside_unreadable_values_counts(tmp_path):
    circle = []
    circle.append(circle)
    unreadable = [weakref.proxy(set()), 10**5000, {(0, 1): circle}, type("Odd", (), {"": 1})]
    solve(problem_holding([*unreadable, 1]), levels=1, store=tmp_path)
    with pytest.raises(StoreError, match=r"written: objectives\.held\[4\]\. "):
        solve(problem_holding([*unreadable, 2]), levels=1, store=tmp_path)


def test_a_cache_that_is_keyed_by_addresses_is_no_edit(tmp_path):
    for address in (1001, 2002):
        held = {"load": 1, "relevance_cache": {(address, 0): True}}
        assert solve(problem_holding(held), levels=1, store=tmp_path).status == "finished"


ANNOTATED = """import dataclasses, enum, typing
#1
@dataclasses.dataclass
class Steel:
    #2
    load: float = 1.0
class Size(typing.NamedTuple):
    width: int = 1
class Finish(enum.Enum):
    RAW = 0
class Plain:
    offset: float = 0.0
def f(x: list) -> tuple:
    class Local:
        shift: int = 0
    shift = Finish.RAW.value + Plain.offset + Local.shift
    return x[0] ** 2, (x[0] - Steel().load * Size().width - shift) ** 2
"""


def test_comments_and_docstrings_of_annotated_classes_are_no_edit(tmp_path):
    def run(source):
        file = tmp_path / "model.py"
        file.write_text(source)
        problem = Problem(runpy.run_path(str(file))["f"], [(-2, 2)])
        return solve(problem, levels=1, store=tmp_path / "store")

    run(ANNOTATED)
    documented = ANNOTATED.replace("#1", "# Two lines\n# of comment").replace("#2", '"""S235."""')
    assert run(documented).status == "finished"
    with pytest.raises(StoreError, match=r"Steel\.load"):
        run(ANNOTATED.replace("1.0", "1.5"))


def test_parts_that_an_earlier_release_missed_count_after_a_resume(tmp_path, monkeypatch):
    def problem(load, calls):
        def model(x):
            calls.append(x)
            return x[0] ** 2, (x[0] - load) ** 2

        return Problem(model, [(-2, 2)])

    def blind_to_the_load(walk, name, data):
        if name not in (EDITION, "objectives.load"):
            note(walk, name, data)

    note = Walk.note
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Walk, "note", blind_to_the_load)
        solve(problem(1, []), levels=1, store=tmp_path)
    solve(problem(1, []), levels=2, store=tmp_path)
    solve(problem(1, ["the log is state"]), levels=3, store=tmp_path)
    with pytest.raises(StoreError, match=r"objectives\.load"):
        solve(problem(2, []), levels=3, store=tmp_path)


def test_a_module_that_is_edited_during_a_run_is_no_state(tmp_path, monkeypatch):
    source = tmp_path / "edited_meanwhile.py"
    source.write_text("LOAD = 1")
    monkeypatch.syspath_prepend(tmp_path)

    def model(x):
        import edited_meanwhile

        Path(edited_meanwhile.__file__).write_text("LOAD = 2")
        return x[0] ** 2, (x[0] - edited_meanwhile.LOAD) ** 2

    solve(Problem(model, [(-2, 2)]), levels=1, store=tmp_path / "store")
    with pytest.raises(StoreError, match="the module edited_meanwhile"):
        solve(Problem(model, [(-2, 2)]), levels=2, store=tmp_path / "store")
