"""From one level to the next: split, select as a Dask graph, and refine a surrogate."""
