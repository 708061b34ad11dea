"""The default method. Samples give each box an `Enclosure`, and the rules in `selection` judge that.

method                     the steps below, for one chunk of boxes
sampling, substitutes      the model's answers box by box, with stand-ins for failed ones
corners or star            a first enclosure, with the help of edges, differences and kinks
aliasing                   widens it where the samples do not resolve a function
neighbours                 which cells beside a kept box to inspect
certified                  the same method with a Lipschitz constant in place of the enclosure

Shapes name m boxes, n variables, k objectives, c constraints, K = k + c functions, and s samples
of a box. A box is scaled to the unit cube, so an edge has length 1 and a slope is a change across it.
"""
