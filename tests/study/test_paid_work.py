"""Whatever a user does, in whatever order, nothing that was paid for is lost or asked for twice."""

import os
import signal
import sys
import warnings

import numpy as np
import pytest

from moidist import MoidistWarning, Problem, StoreError, Study, load, solve

BOUNDS = {"a": (-2, 2), "b": (-2, 2)}
ROUNDED = 2e-5  # points that are closer are the same one, rounded to five decimals
CALLS = []


def outputs(a, b):
    return {"mass": (a - 1) ** 2 + b**2, "drag": (a + 1) ** 2 + b**2}


def model(x):
    CALLS.append(tuple(x))
    return outputs(*x)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def is_among(point, points):
    return any(np.abs(np.subtract(point, other)).max() < ROUNDED for other in points)


def killed_at_rename(number, action):
    """Run `action` in a process that is killed as it is about to commit its n-th file."""
    child = os.fork()
    if child == 0:
        renames = []

        def count_renames(event, _):
            if event == "os.rename":
                renames.append(event)
                if len(renames) == number:
                    os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(count_renames)
        try:
            action()
        finally:
            os._exit(0)
    os.waitpid(child, 0)


class User:
    """Acts at random, and keeps its own books of what is running and what was paid for."""

    def __init__(self, folder, seed):
        self.random = np.random.default_rng(seed)
        self.folder = folder
        self.store = folder / "0.zarr"
        self.limit = 100
        self.running = {}
        self.paid = []

    def problem(self):
        return Problem(model, BOUNDS, objective_names=["mass", "drag"], limits={"drag": self.limit})

    def study(self, **options):
        return Study(self.problem(), store=self.store, levels=2, **options)

    def some_running(self):
        return [point for point in self.running.values() if self.random.random() < 0.6]

    def start(self, points):
        for point in points:
            x = tuple(point.values())
            running = [tuple(other.values()) for other in self.running.values()]
            assert not is_among(x, running + self.paid)
            self.running[point.id] = point

    def finished_rows(self):
        rows = []
        for point in self.some_running():
            way = self.random.choice(["exact", "rounded", "by id"])
            ran = {
                name: round(value, 5) if way != "exact" else value for name, value in point.items()
            }
            identity = {"point_id": point.id} if way == "by id" else {}
            rows.append(ran | identity | outputs(**ran))
            self.paid.append(tuple(ran.values()))
            del self.running[point.id]
        return rows

    def ask(self):
        self.start(self.study().ask(int(self.random.integers(1, 4))))

    def tell(self):
        if rows := self.finished_rows():
            assert self.study().tell(rows) == len(rows)
            assert self.study().tell(rows) == 0

    def withdraw(self):
        if points := self.some_running()[:1]:
            self.study().withdraw(points)
            del self.running[points[0].id]

    def ask_and_die(self):
        killed_at_rename(self.random.integers(1, 5), lambda: self.study().ask(2))
        self.start(point for point in self.study().pending() if point.id not in self.running)

    def tell_and_die(self):
        if rows := self.finished_rows():
            killed_at_rename(self.random.integers(1, 6), lambda: self.study().tell(rows))
            self.study().tell(rows)

    def edit(self):
        self.limit += 1
        if self.paid:
            with pytest.raises(StoreError, match="different study"):
                self.study().pending()
        earlier = self.store
        self.store = self.folder / f"{self.limit}.zarr"
        self.study(reuse=earlier)

    def resume(self):
        budget = load(self.store).evaluations + 2
        solve(self.problem(), store=self.store, levels=2, max_evaluations=budget)
        new = [x for x in CALLS if not is_among(x, self.paid)]
        assert len(CALLS) - len(new) <= 1  # the spot check
        assert not any(is_among(x, [tuple(p.values()) for p in self.running.values()]) for x in new)
        self.paid += new
        CALLS.clear()

    def damage_a_round(self):
        chunks = sorted(self.store.glob("rounds/*/x/c.*"))
        if chunks:
            chunks[self.random.integers(len(chunks))].write_bytes(b"damaged")

    def check(self):
        before = contents(self.store)
        assert {point.id for point in self.study().pending()} == set(self.running)
        if self.paid:
            table = load(self.store).to_pandas("evaluations")
            assert sorted(zip(table.a, table.b, strict=True)) == sorted(self.paid)
            np.testing.assert_allclose(table.mass, outputs(table.a, table.b)["mass"])
        assert contents(self.store) == before


ACTIONS = [
    *[User.ask, User.tell] * 2,
    User.withdraw,
    User.ask_and_die,
    User.tell_and_die,
    User.edit,
    User.resume,
    User.damage_a_round,
]


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_actions_keeps_the_books(seed, tmp_path):
    user = User(tmp_path, seed)
    user.ask()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Round .* is damaged")
        for index in user.random.permutation(2 * len(ACTIONS)):
            ACTIONS[index % len(ACTIONS)](user)
            user.check()
    assert user.paid


@pytest.mark.quick
def test_a_damaged_list_of_asked_points_leaves_them_pending_and_is_set_aside(tmp_path):
    user = User(tmp_path, 0)
    first = user.study().ask(4)
    (user.store / "asked/zarr.json").write_text("{")
    with pytest.warns(UserWarning, match="all 4 chosen points without an answer count as pending"):
        second = user.study().ask(4)
    assert user.study().pending() == first + second
    assert [path.read_text() for path in user.store.glob("set-aside/*/zarr.json")] == ["{"]


@pytest.mark.quick
def test_a_segment_that_arrives_late_is_not_lost_to_a_writer(tmp_path):
    user = User(tmp_path, 0)
    user.study().tell({"a": 0, "b": 1, **outputs(0, 1)})
    (chunk,) = user.store.glob("evaluations/*/table/c*")
    chunk.rename(tmp_path / "late")
    with pytest.warns(UserWarning, match="Restore it from a copy"):
        user.study().tell({"a": 1, "b": 0, **outputs(1, 0)})
    (tmp_path / "late").rename(chunk)
    assert load(user.store).evaluations == 2


@pytest.mark.quick
def test_an_id_closes_its_point_however_the_values_were_changed():
    study = Study(Problem(None, BOUNDS, objective_names=["mass", "drag"]))
    first, second, third = study.ask(3)
    with pytest.raises(ValueError, match=f"{first.id} has the variables of {second.id}"):
        study.tell({**second, "point_id": first.id, **outputs(**second)})
    study.tell({"a": 0, "b": 0, "point_id": first.id, **outputs(0, 0)})
    assert study.pending() == [second, third]
    assert study.result().x.tolist() == [[0, 0]]


@pytest.mark.quick
def test_told_coarse_rows_and_failures_outlive_an_edit(tmp_path):
    def problem(limit):
        costs = {"coarse": 0.1, "fine": 1}
        return Problem(
            None, BOUNDS, objective_names=["mass", "drag"], limits={"drag": limit}, fidelities=costs
        )

    rows = [{"a": a, "b": 0, "fidelity": "coarse", **outputs(a, 0)} for a in (0, 1, 2)]
    rows.append({"a": 0, "b": 2, "fidelity": "fine"})
    Study(problem(10), store=tmp_path / "old").tell(rows)
    with pytest.raises(StoreError, match="To keep its evaluations"):
        Study(problem(9), store=tmp_path / "old")
    assert Study(problem(9), store=tmp_path / "new", reuse=tmp_path / "old").tell(rows) == 0


def test_the_segments_of_many_tells_are_merged(tmp_path):
    study = Study(Problem(None, BOUNDS, objective_names=["mass", "drag"]), store=tmp_path, levels=0)
    for a in np.linspace(-2, 2, 36):
        study.tell({"a": a, "b": 0})
    assert len(list(tmp_path.glob("evaluations/0*"))) < 10
    assert len(load(tmp_path).failures) == 36


@pytest.mark.quick
def test_reused_runs_that_lack_a_newly_limited_output_are_counted_in_a_warning(tmp_path):
    rows = [{"a": a, "b": 0, **outputs(a, 0)} for a in (-1, 0, 1)]
    Study(Problem(None, BOUNDS, objective_names=["mass", "drag"]), store=tmp_path).tell(rows)
    stricter = Problem(None, BOUNDS, objective_names=["mass", "drag"], limits={"heat": 5})
    with pytest.warns(MoidistWarning, match="3 rows in .* are left out.* lack heat"):
        Study(stricter, reuse=tmp_path)
