"""The functions g that can be minimised, one file each."""
