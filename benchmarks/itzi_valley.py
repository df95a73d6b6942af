"""The valley of `peers.py` by itzi, in a Python of its own. Prints its seconds and a depth."""

import sys
from datetime import datetime, timedelta
from time import perf_counter

import itzi_core
import numpy as np

given, start, hour = np.load(sys.argv[1]), datetime(2020, 1, 1), timedelta(hours=1)
shape = given["ground"].shape
settings = itzi_core.SimulationConfig(
    start_time=start,
    end_time=start + hour,
    record_step=hour,
    temporal_type=itzi_core.TemporalType.RELATIVE,
    input_map_names={},
    output_map_names={},
    surface_flow_parameters=itzi_core.SurfaceFlowParameters(dtmax=0.5),
)
square = itzi_core.DomainData(
    west=0, east=2000, south=0, north=2000, rows=shape[0], cols=shape[1], crs_wkt=""
)
flood = (
    itzi_core.SimulationBuilder(settings, np.zeros(shape, bool)).with_domain_data(square).build()
)
maps = {
    "ground_elevation": given["ground"],
    "inflow": given["inflow"],
    "friction": np.full(shape, 0.04),
}
for name, values in maps.items():
    flood.set_array(name, np.flipud(values).astype(np.float32, order="C"))
began = perf_counter()
flood.initialize()
while flood.sim_time < settings.end_time:
    flood.update()
print(
    perf_counter() - began, np.flipud(flood.get_array("water_depth"))[shape[0] // 2, shape[1] // 2]
)
