"""OpenAeroStruct's coupled wing: drag against mass at a given lift, under a limit on the stress.

Needs `pip install openaerostruct`. The wing is NASA's Common Research Model, with a tubular spar.
Everything here is ordinary OpenMDAO; only the last lines are moidist's.
"""

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

import moidist

TWISTS = 5
WALLS = 5
CRUISE = {
    "v": (248.0, "m/s"),
    "alpha": (4.0, "deg"),
    "beta": (0.0, "deg"),
    "Mach_number": (0.84, None),
    "re": (1e6, "1/m"),
    "rho": (0.38, "kg/m**3"),
    "CT": (1.7e-4, "1/s"),
    "R": (1.1e7, "m"),
    "W0": (1.2e5, "kg"),
    "speed_of_sound": (295.4, "m/s"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}


def surface():
    mesh, _ = generate_mesh(
        {"wing_type": "CRM", "num_x": 2, "num_y": 11, "num_twist_cp": TWISTS, "symmetry": True}
    )
    shape = {
        "name": "wing",
        "mesh": mesh,
        "symmetry": True,
        "S_ref_type": "wetted",
        "twist_cp": np.zeros(TWISTS),
        "t_over_c_cp": np.array([0.15]),
        "c_max_t": 0.303,
    }
    flow = {"CL0": 0.0, "CD0": 0.015, "k_lam": 0.05, "with_viscous": True, "with_wave": False}
    spar = {
        "fem_model_type": "tube",
        "fem_origin": 0.35,
        "thickness_cp": np.full(WALLS, 0.05),
        "E": 70e9,
        "G": 30e9,
        "yield": 500e6,
        "safety_factor": 2.5,
        "mrho": 3e3,
        "wing_weight_ratio": 2.0,
        "struct_weight_relief": False,
        "distributed_fuel_weight": False,
        "exact_failure_constraint": False,
    }
    return shape | flow | spar


def build():
    aircraft = om.Problem(reports=False)
    model = aircraft.model
    cruise = model.add_subsystem("cruise", om.IndepVarComp(), promotes=["*"])
    for name, (value, units) in CRUISE.items():
        cruise.add_output(name, value, units=units)

    wing = surface()
    model.add_subsystem("wing", AerostructGeometry(surface=wing))
    model.add_subsystem("flight", AerostructPoint(surfaces=[wing]), promotes_inputs=list(CRUISE))
    for name in ("local_stiff_transformed", "nodes", "mesh"):
        model.connect(f"wing.{name}", f"flight.coupled.wing.{name}")
    for name in ("radius", "thickness", "nodes", "t_over_c"):
        model.connect(f"wing.{name}", f"flight.wing_perf.{name}")
    for name in ("cg_location", "structural_mass"):
        model.connect(f"wing.{name}", f"flight.total_perf.wing_{name}")

    model.add_design_var("wing.twist_cp", lower=-4, upper=8)
    model.add_design_var("wing.thickness_cp", lower=0.005, upper=0.08)
    model.add_design_var("alpha", lower=0, upper=8)
    model.add_objective("flight.wing_perf.CD")
    model.add_objective("wing.structural_mass")
    model.add_constraint("flight.wing_perf.CL", equals=0.5)
    model.add_constraint("flight.wing_perf.failure", upper=0)
    return aircraft


if __name__ == "__main__":
    problem = moidist.Problem.from_openmdao(build)
    print(moidist.solve(problem, method="trace", max_evaluations=100, store="wing.zarr"))
