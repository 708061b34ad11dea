"""Which points to evaluate next. Start at `acquisition`.

initial, checks                     those that no prediction can stand in for
candidates, polishing, branching    finding the predicted Pareto set
hypervolume, doubts                 what a point would add to the designs, and take from the bounds
"""
