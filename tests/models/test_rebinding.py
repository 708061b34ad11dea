"""A constraint uses the refined surrogate, by whatever way it reaches it, or it is refused."""

import collections
import dataclasses
import functools
import logging
import sys
import weakref
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from moidist import Evaluation, Factory, InputError, Problem, solve

pytestmark = pytest.mark.quick


class Reduced:
    """Once it is refined, it knows that x must be at most 0.5."""

    def __init__(self, solves=0):
        self.solves = solves

    def __call__(self, x):
        return Evaluation([x[0] ** 2, (x[0] - 1) ** 2], value_error=0.01**self.solves)

    def refine(self, x):
        return type(self)(self.solves + 1)

    def excess(self, x):
        return x[0] - (0.5 if self.solves else 5)


@dataclasses.dataclass(frozen=True, slots=True)
class Limit:
    model: Reduced

    def __call__(self, x):
        return self.model.excess(x)


Pair = collections.namedtuple("Pair", "model other")


def through(make_holder, take_out):
    def constraint_for(model):
        holder = make_holder(model)
        return lambda x: take_out(holder).excess(x)

    return constraint_for


def module_holding(model):
    module = ModuleType("plates")
    module.__file__ = __file__
    module.model = model
    return module


def through_a_global(model):
    return eval("lambda x: model.excess(x)", {"model": model})


def through_a_cache(model):
    excess = functools.cache(lambda a: model.excess([a]))
    return lambda x: excess(x[0])


def through_a_partial(model):
    limits = [functools.partial(lambda x, of: of.excess(x), of=model)]
    return lambda x: limits[0](x)


WAYS = {
    "dict": through(lambda m: {"plate": m}, lambda h: h["plate"]),
    "nested": through(lambda m: [({0: [m]},)], lambda h: h[0][0][0][0]),
    "named tuple": through(lambda m: Pair(m, 0), lambda h: h.model),
    "deque": through(lambda m: collections.deque([m]), lambda h: h[0]),
    "array": through(lambda m: np.array([m]), lambda h: h[0]),
    "attribute": through(lambda m: SimpleNamespace(a=m, log=logging.getLogger()), lambda h: h.a),
    "class": through(lambda m: type("Models", (), {"plate": m}), lambda h: h().plate),
    "module": through(module_holding, lambda h: h.model),
    "global": through_a_global,
    "default": lambda m: lambda x, model=m: model.excess(x),
    "method": lambda m: m.excess,
    "slot": Limit,
    "another's method": lambda m: Limit(m).__call__,
    "partial": through_a_partial,
    "cache": through_a_cache,
    "factory": lambda m: Factory(Limit, m),
}


def assert_refined(model, constraint, **options):
    problem = Problem(model, [(-2, 2)], constraints=constraint)
    result = solve(problem, method="auto", levels=6, **options)
    assert result.contains([[0], [0.49]]).all() and 0.4 < result.x.max() <= 0.5


@pytest.mark.parametrize("way", WAYS)
def test_a_constraint_follows_the_refinement(way):
    model = Reduced()
    constraint = WAYS[way](model)
    assert_refined(model, constraint)
    assert constraint(np.array([-9.0])) == -14, "the user's own objects were left changed"


@pytest.mark.parametrize("way", ["nested", "global", "class", "slot"])
def test_it_follows_in_another_process_too(way):
    model = Reduced()
    assert_refined(model, WAYS[way](model), evaluation_timeout=60)


def test_a_constraint_may_hold_the_model_inside_a_wrapper():
    class Wrapper(Limit):
        def __call__(self, x):
            return self.model(x)

        def refine(self, x):
            return Wrapper(self.model.refine(x))

    inner = Reduced()
    assert_refined(Wrapper(inner), inner.excess)


def test_the_model_and_a_constraint_go_on_sharing_their_holder():
    class Noting(Reduced):
        def __call__(self, x):
            shared["x"] = x
            return super().__call__(x)

    shared = {"model": Noting()}
    assert_refined(shared["model"], lambda x: shared["model"].excess(shared["x"]))


def test_a_cached_builder_is_refused():
    build = functools.cache(lambda: Reduced())
    with pytest.raises(InputError, match="Make it a method of the surrogate"):
        assert_refined(build(), lambda x: build().excess(x))


def importing(x):
    from plates import model

    return model.excess(x)


@pytest.mark.parametrize(
    "constraint_for",
    [
        through(lambda m: {m}, lambda h: next(iter(h))),
        through(weakref.ref, lambda h: h()),
        through(weakref.proxy, lambda h: h),
        lambda model: importing,
    ],
)
def test_a_way_that_cannot_follow_is_refused_before_any_solve(constraint_for, monkeypatch):
    model = Reduced()
    monkeypatch.setitem(sys.modules, "plates", module_holding(model))
    monkeypatch.setattr(Reduced, "refine", lambda *arguments: pytest.fail("a solve was spent"))
    with pytest.raises(InputError, match="Make it a method of the surrogate"):
        assert_refined(model, constraint_for(model))


class Late(Reduced):
    """It is refined only in a late level, and then finds that x above 0.8 is feasible too."""

    in_answer = False

    def __call__(self, x):
        own = [self.excess(x)] if self.in_answer else None
        error = 3e-5 * 0.1**self.solves
        return Evaluation([x[0] ** 2, (x[0] - 1) ** 2], value_error=error, constraints=own)

    def excess(self, x):
        return min(x[0] - 0.2, 0.8 - x[0] if self.solves else 1)


@pytest.mark.parametrize("in_answer", [False, True])
def test_boxes_that_a_coarse_constraint_dropped_come_back(in_answer, tmp_path, monkeypatch):
    monkeypatch.setattr(Late, "in_answer", in_answer)
    model = Late()
    problem = Problem(model, [(-2, 2)], constraints=None if in_answer else model.excess)
    straight = solve(problem, levels=9)
    assert straight.contains([[0.1], [0.5], [0.9]]).tolist() == [True, False, True]
    for budget in (straight.evaluations // 2, None):
        resumed = solve(problem, method="auto", levels=9, max_evaluations=budget, store=tmp_path)
    np.testing.assert_array_equal(resumed.lower, straight.lower)
    assert resumed.evaluations == straight.evaluations
