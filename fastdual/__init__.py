"""Entropy and other strongly convex objectives under large sparse linear constraints."""


class ConvergenceWarning(UserWarning):
    """A solve ended without an answer that meets the tolerance."""
