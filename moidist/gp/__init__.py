"""`method="gp"`: learn an inexact model with error bounds, and select with that. Arrays only.

kernel, warping, fitting, process   one output as a Gaussian process, with bounds
observations, failures, predictor   all outputs of a problem, and where it fails
enclosing, method                   which boxes stay, by the rules of `auto`
candidates, designs, acquisition    where to evaluate next

As in `selection`, objectives are minimised and points lie in the unit cube.
docs/gp.md has the mathematics.
"""
