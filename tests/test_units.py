"""`Problem(units=)`: they are shown with the values, and no other unit is mixed in."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from processes import command_here

import moidist

matplotlib.use("Agg")
UNITS = {"width": "mm", "mass": "kg", "sag": "µm", "stress": "N/mm²", "ratio": "-"}


def beam(x):
    return {"mass": x[0] * x[1], "sag": 1 / (x[0] * x[1] ** 3), "stress": 1 / x[0], "ratio": 0.5}


def problem(units=UNITS, model=beam):
    bounds = {"width": (1, 2), "height": (1, 3)}
    names = ["mass", "sag"]
    return moidist.Problem(
        model, bounds, objective_names=names, limits={"stress": 0.9}, units=units
    )


def line_of(name, text):
    return next(line for line in str(text).splitlines() if line.strip().startswith(name))


def test_units_stand_beside_the_values_also_in_a_loaded_store(tmp_path):
    moidist.solve(problem(), method="gp", max_evaluations=16, levels=6, store=tmp_path / "s")
    result = moidist.load(tmp_path / "s")
    assert line_of("mass from", result).endswith(" kg")
    assert "N/mm² along the front" in line_of("stress", result)
    design = result.pick()
    assert line_of("width", design).endswith(" mm") and line_of("ratio", design).endswith("0.5")
    assert line_of("width", result.ranges()).endswith(" mm")
    assert line_of("sag", result.worst_case(design.x, 0.01)).endswith(" µm")
    assert result.plot_front().get_ylabel() == "sag (µm)"
    axes = result.plot_boxes()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("width (mm)", "height")


def test_a_sheet_may_spell_a_unit_otherwise_but_not_state_another():
    study = moidist.Study(problem(model=None))
    row = {"width": 1.5, "height": 2, "sag": 0.1}
    with pytest.raises(moidist.InputError, match="mass in g, but this study has it in kg"):
        study.tell([row | {"mass [g]": 3000, "stress": 0.5}])
    assert study.tell([row | {"mass [kilograms]": 3, "stress [MPa]": 0.5}]) == 1


def oven(units):
    return moidist.Problem(None, {"a": (1, 2)}, objective_names=["load"], units=units)


@pytest.mark.parametrize(
    ("usual", "typed"),
    [
        ("°C", "\u00baC"),
        ("°C", "\u02daC"),
        ("N·m", "N•m"),
        ("N·m", "N\u00d7m"),
        ("N·m", "N\u00a0m"),
    ],
)
def test_a_unit_may_be_typed_with_a_character_that_looks_alike(usual, typed):
    for stated, in_heading in ((usual, typed), (typed, usual)):
        study = moidist.Study(oven({"load": stated}))
        assert study.tell([{"a": 1.5, f"load [{in_heading}]": 3}]) == 1


def test_a_unit_in_a_legacy_code_page_is_blamed_on_that(tmp_path):
    sheet = tmp_path / "runs.csv"
    sheet.write_text("a,load [°C]\n1.5,3\n", encoding="cp1252")
    with pytest.raises(moidist.InputError, match="Save the file as UTF-8"):
        moidist.Study(oven({"load": "°C"})).tell(sheet)

    options = {"store": tmp_path / "s", "levels": 2}
    moidist.Study(oven(None), **options).tell(sheet)
    rows = [{"a": 1.25, "load [°C]": 4}]
    with pytest.raises(moidist.InputError, match="State it in the problem's units"):
        moidist.Study(oven(None), **options).tell(rows)
    assert moidist.Study(oven({"load": "°C"}), trust_model=True, **options).tell(rows) == 1
    assert line_of("load from", moidist.load(tmp_path / "s")).endswith(" °C")


def test_a_unit_without_quotes_in_a_study_file_gets_a_hint(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("[problem]\nunits = {load = °C}\n", encoding="utf-8")
    assert 'Put text in "quotes"' in command_here("ask", study).stderr


def headings_of(path):
    read = pd.read_excel if path.suffix == ".xlsx" else pd.read_csv
    return list(read(path))


def test_an_export_has_units_in_the_headings_that_people_read(tmp_path):
    moidist.solve(problem(), method="auto", levels=2, store=tmp_path / "s")
    result = moidist.load(tmp_path / "s")
    for name in ("front.csv", "front.xlsx", "front.json"):
        result.export(tmp_path / name)
    result.export(tmp_path / "boxes.csv", "boxes")

    expected = {"width (mm)", "height", "sag (µm)", "sag_error (µm)", "stress (N/mm²)", "ratio"}
    assert expected <= set(headings_of(tmp_path / "front.csv"))
    assert expected <= set(headings_of(tmp_path / "front.xlsx"))
    assert headings_of(tmp_path / "boxes.csv")[:2] == ["width_lower (mm)", "width_upper (mm)"]
    assert "sag" in json.loads((tmp_path / "front.json").read_text())[0]
    assert "sag" in result.to_pandas()


def awkward(x):
    """Its extras look like a status and like an objective. It fails at the widest beams."""
    if x[0] > 1.6:
        raise ValueError("diverged")
    outputs = beam(x) | {"status": "odd", "sag (target)": 2.5, "span": 7.5, "load (N)": -x[1]}
    return moidist.Evaluation(outputs, value_error={"mass": 0.25, "sag": 0.5, "stress": 0.01})


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
@pytest.mark.parametrize(
    "units", [UNITS | {"span": "m", "load (N)": "N"}, {"mass": "bags", "height": "W/(m K)"}]
)
def test_an_export_with_units_reads_back_whole(suffix, units, tmp_path):
    def stated(model):
        bounds = {"width": (1, 2), "height": (1, 3)}
        names = ["mass", "sag", "load (N)"]
        limits = {"stress": 0.9}
        return moidist.Problem(model, bounds, objective_names=names, limits=limits, units=units)

    result = moidist.solve(stated(awkward), method="gp", max_evaluations=6, levels=2)
    assert result.failures
    path = tmp_path / f"runs{suffix}"
    result.export(path, "evaluations")

    told = moidist.Study(stated(None), levels=2)
    told.tell(path)
    reused = moidist.Study(stated(None), levels=2, reuse=path)
    for study in (told, reused):
        tables = (each.to_pandas("evaluations") for each in (study.result(), result))
        ordered = (table.sort_values("width", ignore_index=True) for table in tables)
        pd.testing.assert_frame_equal(*ordered, check_like=True)


@pytest.mark.parametrize(
    ("stated", "name", "heading"),
    [
        ('units = {width = "mm"}', "next.csv", "width (mm)"),
        ("", "next.xlsx", "width (mm)"),
        ("", "next.csv", "width"),  # a script that reads it must not break on what a sheet said
    ],
)
def test_points_go_out_with_units_and_come_back(stated, name, heading, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        f'[variables]\nwidth = [1, 2]\n[problem]\nobjective_names = ["mass"]\n{stated}\n'
        "[solve]\nlevels = 2\n"
    )
    (tmp_path / "runs.csv").write_text("width [mm],mass\n1.5,3.25\n")
    command_here("tell", study, tmp_path / "runs.csv")
    command_here("ask", study, "-o", tmp_path / name)
    assert headings_of(tmp_path / name) == [heading, "point_id"]
    assert command_here("withdraw", study, tmp_path / name).stdout.startswith("0 points")


def test_a_program_that_prints_another_unit_is_refused():
    program = moidist.Command(["sh", "-c", "echo mass = {a} g; echo sag = 1 mm"])
    stated = moidist.Problem(
        program, {"a": (1, 2)}, objective_names=["mass", "sag"], units={"mass": "kg"}
    )
    with pytest.raises(moidist.MoidistError, match="mass in g, but this study has it in kg"):
        moidist.solve(stated, method="gp", max_evaluations=4)


def test_a_store_takes_new_units_and_another_only_on_trust(tmp_path):
    options = {"method": "auto", "levels": 2, "store": tmp_path / "s"}
    paid = moidist.solve(problem(None), **options).evaluations
    assert moidist.solve(problem({"mass": "kg"}), **options).evaluations == paid
    assert "kg" in str(moidist.solve(problem(None), **options))
    with pytest.raises(moidist.StoreError, match="trust_model"):
        moidist.solve(problem({"mass": "t"}), **options)
    moidist.solve(problem({"mass": "t"}), trust_model=True, **options)
    assert line_of("mass from", moidist.load(tmp_path / "s")).endswith(" t")


def test_a_vectors_unit_holds_for_its_entries():
    bounds = {"twist": {"bounds": (0, 1), "size": 2}}
    stated = moidist.Problem(lambda x: np.array(x), bounds, units={"twist": "deg"})
    assert line_of("twist[1]", moidist.solve(stated, levels=2).pick()).endswith(" deg")


def twisted(units):
    bounds = {"twist": {"bounds": (0, 1), "size": 2}}
    return moidist.Problem(None, bounds, objective_names=["drag"], units=units)


def test_a_vector_and_its_entries_have_one_unit_whichever_is_stated_first(tmp_path):
    rows = [{"twist[0] [rad]": 0.5, "twist[1] [rad]": 0.25, "drag": 1.5}]
    with pytest.raises(
        moidist.InputError, match=r"twist\[0\] in rad, but this study has it in deg"
    ):
        moidist.Study(twisted({"twist": "deg"})).tell(rows)

    moidist.Study(twisted(None), store=tmp_path, levels=2).tell(rows)
    with pytest.raises(moidist.StoreError, match="in deg, but this study has it in rad"):
        moidist.Study(twisted({"twist": "deg"}), store=tmp_path)
    corrected = moidist.Study(twisted({"twist": "deg"}), store=tmp_path, levels=2, trust_model=True)
    assert line_of("twist[1]", corrected.result().pick()).endswith(" deg")


def test_a_study_file_has_units(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        '[variables]\nwidth = [1, 2]\n[problem]\nobjective_names = ["mass"]\nunits = {mass = "kg"}\n'
    )
    (tmp_path / "runs.csv").write_text("width,mass\n1.5,3.25\n")
    assert command_here("tell", study, tmp_path / "runs.csv").returncode == 0
    assert "3.25 kg" in command_here("pick", study).stdout


@pytest.mark.parametrize(
    ("units", "message"),
    [(["kg"], "by name"), ({"mass": 1}, "must be text"), ({"Mass": "kg"}, "Did you mean 'mass'")],
)
def test_wrong_units_are_refused(units, message):
    with pytest.raises(moidist.InputError, match=message):
        problem(units)


def test_a_limit_may_name_its_unit_as_a_heading_does():
    result = moidist.solve(problem(), levels=6)
    within = result.f[result.f[:, 0] <= 3]
    for heading in ("mass (kg)", "Mass [kg]"):
        assert result.pick(limits={heading: 3}).f[1] == within[:, 1].min()
    with pytest.raises(moidist.InputError, match="mass is in kg"):
        result.pick(limits={"mass (g)": 3000})
    with pytest.raises(moidist.InputError, match="one way only"):
        result.pick(limits={"mass (kg)": 3, "mass": (2, None)})
