"""`method="gp"`: learn an inexact model with error bounds, and select with that. Arrays only.

planner, plan, evidence, iteration            the method, its rounds, and what one learns from
observations, coarse, suspects, failures      the evaluations, and which to trust
predictor, calibration, derived               all outputs, and testing their bounds
composition, composite, branching, known      formulas over those
covering, selection, enclosing, weighted      which boxes stay
initial, checks, candidates, polishing        points that may be worth evaluating
acquisition, designs, doubts                  choosing among them
outputs, likely, sensitivity                  answers from a result

As in `selection`, objectives are minimised and points lie in the unit cube.
docs/gp.md has the mathematics.
"""
