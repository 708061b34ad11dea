"""Which boxes stay. Arrays in, arrays out: nothing here knows of Dask, Zarr or the terminal.

All objectives are minimised here, and points lie in the unit cube. A method inspects a chunk of
boxes through an `Ask` and reports `Findings`; `verdict` weighs those against the whole level.

findings, verdict          what passes between a method and the rest of a level
enclosure                  what is known of each function's slopes and values over a box
exclusion, cone            the rules that drop a box by its enclosure
descent, qop               the direction that descends for several gradients
dominance                  the comparison of values with a front
freezing                   when a box is no longer split
restoration                feasible points on the constraints
accuracy                   where a surrogate must improve
constants                  every tuning number

Shapes name m boxes, n variables, k objectives, c constraints, K = k + c functions, and s samples
of a box.
"""
