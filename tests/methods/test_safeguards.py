"""`auto` keeps the Pareto set of problems that each call for one of its safeguards.

What happens without a safeguard is measured by benchmarks/ablation.py, which has the same names.
"""

from unittest.mock import patch

import pytest
from auto_problems import beside_a_steep_variable, coupled_bowl, plateau, trench, well_in_a_slope
from drawn import drawn
from isolated import isolated
from wild import wild

pytestmark = pytest.mark.filterwarnings("ignore:.*scatters by")

WELL = [0.2] * 4 + [0.5] * 3  # near the centre of a box at level 4, and on the edges of its halves


def assert_kept(known, levels, **options):
    assert known.covered(known.solve(levels=levels, **options)) == 1


def seeds(**by_safeguard):
    return pytest.mark.parametrize("seed", by_safeguard.values(), ids=list(by_safeguard))


@seeds(
    faint_slopes=543,
    parabola_test=817,
    bracket_asymmetry=335,
    notch=797,
    kink_combinations=705,
    kink_near_a_face=3275,
    wave_depth=18,
    family=58,
)
def test_a_hard_problem_with_a_known_set_loses_no_point(seed):
    known, levels, _ = drawn(seed)
    assert_kept(known, levels)


@seeds(overshoot_margin=794, narrowest_bracket=633, wave_slope=24, wave_peak=98)
def test_a_hard_problem_loses_no_point_even_without_recovery(seed):
    known, levels, _ = drawn(seed)
    assert_kept(known, levels, recover=False)


@seeds(kink_crossing_a_face=218, leaning_jumps=287)
def test_a_hard_wild_problem_loses_no_point(seed):
    problem = wild(seed)
    assert not len(problem.lost(problem.solve()))


def test_a_plateau_is_kept_whole():
    assert_kept(plateau(), levels=9)


def test_a_minimum_among_mixed_terms_is_kept():
    assert_kept(*isolated(322), recover=False)


def test_a_minimum_among_coupled_variables_is_kept():
    assert_kept(coupled_bowl(97), levels=8, recover=False)


def test_a_box_dropped_on_false_evidence_comes_back():
    assert_kept(trench(), levels=18)


@pytest.mark.parametrize("seed", [744, 1211, 1371])
def test_a_dip_that_only_the_probe_sees_is_kept(seed):
    assert_kept(*isolated(seed))


@pytest.mark.parametrize("seed", [81, 88, 289, 328, 369, 440])
def test_a_steep_variable_hides_no_kink_along_the_others(seed):
    assert_kept(*beside_a_steep_variable(seed))


@pytest.mark.parametrize(("centre", "width", "levels"), [([0.15, 0.2], 0.05, 8), (WELL, 0.15, 7)])
def test_the_first_lattice_is_fine_enough_for_a_well(centre, width, levels):
    assert_kept(well_in_a_slope(centre, width), levels)


def test_a_well_that_a_box_has_seen_is_not_forgotten_by_its_halves():
    assert_kept(well_in_a_slope(WELL, 0.2), levels=14)


def test_an_empty_cover_is_not_called_infeasible_once_a_point_was_feasible():
    # No problem is known to empty the cover, so the check that prevents that is taken away.
    with patch("moidist.methods.auto.method.is_refuted", return_value=False):
        result = well_in_a_slope(WELL, 0.2).solve(levels=7)
    assert result.status == "unresolved" and "feasible points were found" in result.message
