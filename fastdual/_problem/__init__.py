"""Checked inputs: objectives, the matrix, rows and cones."""
