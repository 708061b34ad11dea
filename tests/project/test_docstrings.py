"""All that is public explains its arguments, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib
import pytest

import moidist

matplotlib.use("Agg")
pytestmark = pytest.mark.quick
PUBLIC = [
    "Cluster",
    "Command",
    "Evaluation",
    "Factory",
    "Problem",
    "Result",
    "Study",
    "load",
    "solve",
]


def with_methods(thing):
    yield thing
    for name in (n for kind in getattr(thing, "__mro__", ())[:-1] for n in vars(kind)):
        if name[0] != "_" and callable(method := getattr(thing, name)):
            yield method


@pytest.mark.parametrize("name", [*PUBLIC, "PymorSurrogate"])
def test_the_examples_run(name, tmp_path, monkeypatch):
    """A method's example may go on from those before it."""
    monkeypatch.chdir(tmp_path)
    text = "\n\n".join(map(inspect.getdoc, with_methods(getattr(moidist, name))))
    test = doctest.DocTestParser().get_doctest(text, {"moidist": moidist}, name, None, 0)
    said = []
    outcome = doctest.DocTestRunner().run(test, out=said.append)
    assert outcome.attempted and not outcome.failed, "".join(said)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_explained(name):
    for thing in with_methods(getattr(moidist, name)):
        text = inspect.getdoc(thing)
        assert ">>>" in text, thing
        entries = re.findall(r"(?m)^    ([\w*, ]+):", text.partition("Args:")[2])
        arguments = set(inspect.signature(thing).parameters) - {"self", "snapshot"}
        assert arguments <= set(re.findall(r"\w+", " ".join(entries))), thing
