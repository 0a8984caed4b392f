"""The functions that a stored `Separable` names."""

import math


def value(x):
    return math.cosh(x)


def derivative(x):
    return math.sinh(x)
