"""Approximate inverses of a Hessian: one file a metric, and the choice among them."""
