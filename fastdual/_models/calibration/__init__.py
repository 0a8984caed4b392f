"""Survey weights that meet known totals."""
