"""Work over many cases: the paper's experiments, datasets, and the check of the backends."""
