"""`method="gp"`: learn an inexact model with error bounds, and select with that. Arrays only.

Each line imports only from those below it.

planner, iteration    what to do next, and all that follows from the evaluations at one moment
answers/              what a result can tell
points/               which points to evaluate next
boxes/                which boxes stay
learning/             from the table to a `Predictor`
method                `gp` as the runner and the store see it; it loads the planner when it runs
learnt, observations  what a store keeps besides the table
surrogate/            one output as a Gaussian process with bounds
constants             every tuning number, with its reason

As in `selection`, objectives are minimised and points lie in the unit cube.
docs/gp.md has the mathematics.
"""
