"""Stationary distributions of the random surfer's chain, with bounds on their error."""
