"""A plate of three strips is heated evenly. How well should each conduct, when that costs money?"""

import numpy as np
from pymor.basic import (
    CoerciveRBReductor,
    ConstantFunction,
    ExpressionParameterFunctional,
    discretize_stationary_cg,
    set_log_levels,
    thermal_block_problem,
)

import moidist

set_log_levels({"pymor": "WARN"})
PRICES = np.array([1.0, 1.5, 3.0])


def full_model(cells):
    """With 2 cells^2 + 2 cells + 1 unknowns. Its output is the mean temperature."""
    problem = thermal_block_problem((3, 1)).with_(outputs=[("l2", ConstantFunction(1.0, 2))])
    return discretize_stationary_cg(problem, diameter=1 / cells)[0]


def objectives(outputs, conductivity):
    return outputs[0], PRICES @ conductivity


def reduced(fom):
    coercivity = ExpressionParameterFunctional("min(diffusion)", fom.parameters)
    reductor = CoerciveRBReductor(
        fom, product=fom.h1_0_semi_product, coercivity_estimator=coercivity
    )
    return moidist.PymorSurrogate(fom, reductor, objectives)


plate = full_model(cells=123)
surrogate = reduced(plate)
