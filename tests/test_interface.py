"""What programs may rely on. A line in fixtures/interface.txt is a promise to every later release."""

import inspect
from pathlib import Path

import pytest
import typer

import moidist
from moidist.cli.main import app
from moidist.cli.study_file import KEYS


def parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        bare = parameter.replace(annotation=parameter.empty)
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"argument {position}"
        yield f"{name}: {place} {bare}"


def members(name, thing):
    for member in (member for member in dir(thing) if not member.startswith("_")):
        yield f"{name}.{member}"
        if inspect.ismethod(found := getattr(thing, member)):
            yield from parameters(f"{name}.{member}", found)


def interface():
    problem = moidist.Problem(lambda x: (x[0], 1 / float(x[0])), [(0, 1)])
    result = moidist.solve(problem, levels=2)
    objects = {
        "Problem": problem,
        "Evaluation": moidist.Evaluation([0]),
        "Cluster": moidist.Cluster(workers=1),
        "Command": moidist.Command(["true"]),
        "Factory": moidist.Factory(dict),
        "PymorSurrogate": object.__new__(moidist.PymorSurrogate),
        "Result": result,
        "Result.pick()": result.pick(),
        "Result.history[i]": result.history[0],
        "Result.failures[i]": result.failures[0],
    }
    yield from moidist.__all__
    yield from (f"Status.{status.name} = {status}" for status in moidist.Status)
    for name in ("solve", "load", *objects):
        if not name.startswith("Result"):
            yield from parameters(name, getattr(moidist, name))
    for name, thing in objects.items():
        yield from members(name, thing)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"moidist {name} {flag}" for option in command.params for flag in option.opts)
    yield from (f"[{table}] {key}" for table, keys in KEYS.items() for key in keys)


def test_the_interface_is_what_was_promised():
    promised = set((Path(__file__).parent / "fixtures/interface.txt").read_text().splitlines())
    present = set(interface())
    assert sorted(promised - present) == [], "released programs would break"
    assert sorted(present - promised) == [], "make it private, or list it and keep it for good"


def test_a_problem_cannot_be_changed_in_vain():
    problem = moidist.Problem(abs, [(0, 1)])
    for name in ("jacobian", "value_error"):
        with pytest.raises(AttributeError):
            setattr(problem, name, abs)
