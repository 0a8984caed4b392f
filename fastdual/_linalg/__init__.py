"""The packed matrix, its Hessian, and the metrics made from it."""
