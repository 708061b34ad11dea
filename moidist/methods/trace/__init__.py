"""`method="trace"`: follow the Pareto set with gradients, and put a tube around it.

With k objectives the set has k - 1 dimensions, however many variables there are. The method keeps a
`Mesh` of that dimension. Each of its nodes stands for one scalar problem, whose solution is a Pareto
point, and a `corrector` moves the node towards that solution by sequential quadratic programming.
The `Tracer` decides which nodes to correct and which edges to bisect.

All of this works in the unit cube of the free variables, with objectives to minimise. In shapes, m
counts evaluations, n variables, k objectives, and p the smooth functions: the branches of the
objectives, and the constraints. docs/trace.md derives the tube.
"""
