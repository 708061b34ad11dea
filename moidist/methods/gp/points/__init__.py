"""Choosing which points to evaluate next. Start at `acquisition`.

initial        the points that come before there is enough to learn from
checks         points that verify a failure, an outlier or noise, or that try a new label
candidates     a short evolutionary search for the Pareto set of the posterior means
polishing      moving one candidate exactly onto that set
taken          how far a point lies from all that are evaluated, under way or chosen
hypervolume    what some values would add to the designs
prospects      what a point is expected to add to them
doubts         by how much a point would narrow the bounds that keep boxes in the cover
criterion      weighing the prospects against the doubts
"""
