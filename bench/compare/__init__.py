"""Comparisons that print the tables of the docs: `python -m bench.compare NAME [--quick]`.

Each module whose name has no leading underscore is one. Its docstring's first line describes it,
and it has ``main(quick: bool)``. A further keyword argument of `main` whose default is a number or
a string becomes a flag. With ``quick`` it takes seconds, needs no data, and writes no file.
`bench.timing`, `bench.report`, `bench.data` and `bench.problems` hold what they share.
"""
