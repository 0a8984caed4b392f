"""`minimize`: the paper's section 2, on any convex function."""
