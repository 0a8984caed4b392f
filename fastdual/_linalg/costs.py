"""What things cost, in nanoseconds of a nominal machine. Every choice of a metric rests on these.

No clock is read, so a solve takes the same steps each time.
"""

# The memory that a factored Hessian may take, with the buffers that build it.
FACTOR_BYTES = 512 * 2**20

ITERATION = 40_000  # of the default method, in Python

DENSE_CALL = 30_000
DENSE_ENTRY = 3.0  # clearing and merging an entry of the square
DOUBLE_FLOP, SINGLE_FLOP = 1 / 25, 1 / 70
DENSE_SOLVE_BYTE = 0.1
CACHED_TERM, UNCACHED_TERM = 1.0, 2.0  # of a Gram matrix
CACHED_ROWS = 1000  # the size past which it leaves the cache

ANALYSIS_CALL, ANALYSIS_ROW, ANALYSIS_TERM = 2e6, 1000, 100
SPARSE_CALL, SPARSE_ROW, SPARSE_TERM, SPARSE_ENTRY, SPARSE_FLOP = 3e5, 400, 20, 50, 0.4
SPARSE_SOLVE_ROW, SPARSE_SOLVE_ENTRY = 40.0, 3.0
