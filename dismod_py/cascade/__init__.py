"""`cascade`: fit every node of the tree, each with priors from its parent."""
