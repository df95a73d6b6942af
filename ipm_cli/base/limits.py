"""The largest inputs accepted. Each is checked before the work or memory it guards is spent."""

CELLS = 100_000_000
DEGREE = 40
MOMENTS = 1_000  # per element
ELEMENTS = 1_024  # per random variable; and in all, if they have moments
POINTS = 1_000  # per random variable and element
NODES = 1_000_000  # over all random variables; Monte Carlo samples count as nodes
CHECK_POINTS = 4_096
VARIABLES = 12
STEPS = 100_000_000
SNAPSHOTS = 10_000
MEASURES = 200
MEASURE_NAME_BYTES = 238  # with `_sobol_first_high` 255, the longest name that netCDF reads back
SERIES = 100_000  # times of one measure
STATISTICS = 100  # quantile levels, and thresholds
BREAKPOINTS = 10_000
THREADS = 1_024  # and worker processes
SWEEP_CASES = 10_000
FILE_BYTES = 32 * 2**20  # a config or a CSV table
TABLE_ROWS = 200_000
FORMULA_LENGTH = 4_000
FORMULA_DEPTH = 100
GRID_FILE_BYTES = 2**30  # a mesh or an ASCII grid
RASTER_PIXELS = 100_000_000
MESH_CELLS = 10_000_000
BOUNDARIES = 1_000  # of a mesh
COORDINATE = 1e30  # in size, so that areas and their moments stay finite
