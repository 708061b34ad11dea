"""Unordered choices, from the problem to the exports."""

import json
from itertools import product

import meshio
import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from processes import command_here
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real

from moidist import Command, InputError, MoidistWarning, Problem, Study, load, solve

OFFSETS = {"elm": (3, 3), "=oak()": (0, 0.8), "fir": (5, 2), "<b>ash": (0.8, 0)}
BOUNDS = {"wood": {"choices": list(OFFSETS)}, "a": (-2, 2)}
OPTIMA = [
    [wood, a]
    for wood, ends in (("=oak()", (-1, -0.1)), ("<b>ash", (0.1, 1)))
    for a in np.linspace(*ends, 20)
]
METALS = {
    "metal": {
        "choices": {
            "steel": {"E": 210, "rho": 7.8},
            "alloy": {"E": 70, "rho": 2.7},
            "lead": {"E": 16, "rho": 11},
        }
    }
}


def timber(x):
    wood, a = x
    return np.add(OFFSETS[wood], [(a + 1) ** 2, (a - 1) ** 2])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    store = tmp_path_factory.mktemp("timber") / "s"
    return solve(Problem(timber, BOUNDS), max_evaluations=40, store=store, **FEW_ROUNDS)


@pytest.mark.parametrize("method", ["gp", "auto"])
def test_the_winners_stay_and_the_others_are_ruled_out(result, method):
    found = load(result.store) if method == "gp" else solve(Problem(timber, BOUNDS))
    assert found.may_be_optimal(OPTIMA).all() and set(found.lower[:, 0]) == {"=oak()", "<b>ash"}
    np.testing.assert_array_equal(found.f, [timber(x) for x in found.x])
    standings = found.choices["wood"]
    assert [wood for wood in OFFSETS if standings[wood].ruled_out] == ["elm", "fir"]
    assert standings["=oak()"].stretches[0][0] < 0.05 < 4.2 < standings["<b>ash"].stretches[-1][1]
    assert "ruled out: elm, fir" in str(found) and "<b>" not in found._repr_html_()
    assert found.pick(limits={"wood": "<b>ash"}).x[0] == "<b>ash"
    assert found.ranges(limits={"f1": 0.4})["wood"] == ["=oak()"]


def test_labels_stay_labels_and_text(result, tmp_path):
    assert result.predict(["fir", 0]).f == pytest.approx([6, 3], abs=0.05)
    labels = [tick.get_text() for tick in result.plot_boxes().get_xticklabels()]
    assert labels == list(OFFSETS) and set(result.to_xarray().x[:, 0].values) <= set(OFFSETS)
    picked = command_here("pick", result.store, "--limit", "wood==oak()", "--json")
    assert json.loads(picked.stdout)["variables"]["wood"] == "=oak()"
    result.export(tmp_path / "all.csv", "evaluations")
    assert "\n'=oak()," in (tmp_path / "all.csv").read_text()
    again = solve(
        Problem(timber, BOUNDS), method="gp", max_evaluations=0, reuse=tmp_path / "all.csv"
    )
    assert again.x.tolist() == result.x.tolist()
    result.export(tmp_path / "boxes.vtu")
    assert not meshio.read(tmp_path / "boxes.vtu").cell_data["wood = elm"][0].any()


def test_a_label_keeps_its_evaluations_in_another_list(result):
    fewer = Problem(timber, BOUNDS | {"wood": {"choices": ["<b>ash", "fir"]}})
    again = solve(fewer, method="gp", max_evaluations=0, reuse=result.store)
    assert len(again.x) > 5 and (again.f == [timber(x) for x in again.x]).all()


def test_an_unknown_label_is_refused_with_the_nearest(result):
    with pytest.raises(InputError, match=r"'Elm' is no wood. Did you mean 'elm'"):
        result.contains([["Elm", 0]])
    rows = [{"wood": wood, "a": 0, "f1": 1, "f2": 1} for wood in ("fir", "fur")]
    with pytest.warns(MoidistWarning, match="row 2: 'fur' is no wood. Did you mean 'fir'"):
        assert Study(Problem(None, BOUNDS)).tell(rows) == 1


def test_a_pair_that_is_good_only_together_is_found_and_none_is_dropped_untried():
    def model(x):
        first, second, a = x
        return np.array([(a + 1) ** 2, (a - 1) ** 2]) + (
            0 if (first, second) == ("q", "w") else 6 + (first == "q")
        )

    bounds = {
        "first": {"choices": list("pqrst")},
        "second": {"choices": list("uvwxyz")},
        "a": (-2, 2),
    }
    early, late = (solve(Problem(model, bounds), max_evaluations=n, **FEW_ROUNDS) for n in (24, 60))
    tried = set(map(tuple, early.to_pandas("evaluations")[["first", "second"]].to_numpy()))
    untried = [[*pair, 1.9] for pair in product("pqrst", "uvwxyz") if pair not in tried]
    assert untried and early.may_be_optimal(untried).all()
    assert {tuple(x[:2]) for x in late.x} == {("q", "w")}
    assert late.may_be_optimal([["q", "w", a] for a in np.linspace(-1, 1, 20)]).all()


def test_properties_reach_templates_and_formulas(tmp_path):
    program = Command(
        ["awk", 'BEGIN { print "sag =", 100 / ({metal.E} * {t}); print "{metal}" > "label" }'],
        runs=tmp_path,
    )
    problem = Problem(
        program,
        METALS | {"t": (1, 3)},
        formulas={"mass": "metal.rho * t"},
        objective_names=["mass", "sag"],
    )
    result = solve(problem, max_evaluations=28, **FEW_ROUNDS)
    for (metal, t), f, extras in zip(result.x, result.f, result.extras, strict=True):
        own = METALS["metal"]["choices"][metal]
        assert f == pytest.approx([own["rho"] * t, 100 / own["E"] / t], rel=1e-5)
        assert (tmp_path / extras["id"] / "label").read_text() == f"{metal}\n"
    assert result.choices["metal"]["lead"].ruled_out
    assert result.may_be_optimal([["alloy", 1.5], ["steel", 2]]).all()


def test_a_study_file_asks_and_is_told_with_labels_and_switches(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[problem]\nobjective_names = ["p", "q"]\n[variables]\na = [0, 1]\n'
        'alloy = {choices = ["6061", "7075 T6"]}\npainted = {choices = [false, true]}\n'
    )
    assert command_here("ask", tmp_path, "-n", 6, "-o", tmp_path / "next.csv").returncode == 0
    head, *rows = (tmp_path / "next.csv").read_text().replace("True", "TRUE").splitlines()
    (tmp_path / "next.csv").write_text(
        "\n".join([f"{head},p,q", *(f"{row},{i},{-i}" for i, row in enumerate(rows))])
    )
    assert "Took in 6" in command_here("tell", tmp_path, tmp_path / "next.csv").stdout
    x = load(tmp_path / "study.zarr").x
    assert set(x[:, 1]) == {"6061", "7075 T6"} and set(map(repr, x[:, 2])) == {"True", "False"}
    assert command_here("pending", tmp_path).stdout.splitlines() == [head]


@pytest.mark.quick
def test_pymoos_choices_can_keep_their_labels():
    class Theirs(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = timber([x["wood"], x["a"]])

    theirs = Theirs(
        vars={"wood": Choice(options=list(OFFSETS)), "a": Real(bounds=(-2, 2))}, n_obj=2
    )
    assert solve(Problem.from_pymoo(theirs, labels=True), levels=10).contains(OPTIMA).all()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": {"m": {"choices": []}}}, "choices of m must be"),
        ({"bounds": {"m": {"choices": "steel"}}}, "choices of m must be"),
        ({"bounds": {"m": {"choices": ["a", "a "]}}}, "must differ"),
        ({"bounds": {"m": {"choices": ["a", None]}}}, "words, finite numbers"),
        ({"bounds": {"m": {"choices": {"a": {"E": 1}, "b": {}}}}}, "'b' of m lacks 'E'"),
        ({"bounds": [{"choices": list("abc")}] * 40}, "combinations.*limit is 256"),
        ({"formulas": {"p": "metal.rh"}}, "Did you mean 'metal.rho'"),
        ({"formulas": {"p": "2 * metal"}}, "'metal' at character 5 is no number"),
        ({"objectives": Command(["echo", "{metal.e}"])}, "no such property"),
    ],
)
def test_bad_choices_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"objectives": abs, "bounds": METALS, "objective_names": ["p"]} | arguments)
