"""All the numba code: plain arrays in, preallocated arrays out."""
