"""The default method. Samples give each box an `Enclosure`, and `exclusion`'s rules judge that."""
