"""Going on from earlier work: this store, a result to start from, other stores and sheets."""
