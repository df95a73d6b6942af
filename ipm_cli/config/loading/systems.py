"""The coordinate system of each file, and that of the domain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.config.loading.rasters import RasterSource
from ipm_cli.config.loading.remarks import Remarks, about
from ipm_cli.config.loading.sources import Source
from ipm_cli.config.readers import projections
from ipm_cli.config.readers.georeference import seems_geographic
from ipm_cli.config.readers.projections import GEOGRAPHIC, is_geographic, is_placed, utm_remedy
from ipm_cli.grids.raster import Extent, middle_of


def named_system(key: str, text: str) -> str:
    """That of a key, as well-known text."""
    try:
        return projections.well_known_text(text)
    except InputError as error:
        raise InputError(replace(error.faults[0], key=key, value=text)) from None


def domain_system(named: str | None, sources: Sequence[Source]) -> str:
    """That which is `named`, or the terrain's, or the first that has lengths; or nothing.

    It also settles the systems that files leave open.
    """
    crs = named_system("domain.crs", named) if named else ""
    terrain = [s for s in sources if isinstance(s, RasterSource) and s.is_terrain]
    rasters_first = sorted(sources, key=lambda source: not isinstance(source, RasterSource))
    systems = (source.crs for source in terrain or rasters_first if not is_geographic(source.crs))
    crs = crs or next(filter(None, systems), "")
    if is_geographic(crs):
        known = [s for s in terrain if is_placed(s.crs)]
        remedy = (
            utm_remedy(known[0].crs, *middle_of(known[0].extent))
            if known
            else "Name one in metres, such as the UTM zone there."
        )
        raise refuse("domain.crs", named, "its coordinates are degrees, not lengths", remedy)
    for source in (*terrain, *(source for source in sources if source not in terrain)):
        with about(source.name, source.path):
            _settle(source, crs)
    return crs


def _settle(source: Source, crs: str) -> None:
    if isinstance(source, RasterSource) and not source.crs:
        lattice, in_degrees = source.lattice, seems_geographic(source.lattice)
        seen = f"a cell size of {lattice.y.dx:g} at ({lattice.x.x_min:g}, {lattice.y.x_min:g})"
        if in_degrees and not is_placed(crs):
            remedy = utm_remedy(GEOGRAPHIC, *middle_of(source.extent))
            remedy += " If it is in metres already, give its system with the key crs."
            raise InputError(Fault(f"{seen} shows that the coordinates are degrees", remedy))
        if in_degrees:
            source.crs = GEOGRAPHIC
            source.files.add_notes(source.path, [f"It has {seen}, and is taken to be in WGS 84."])
        elif in_degrees is None:
            note = f"The coordinates are read as lengths, though {seen} may mean degrees."
            source.files.add_notes(source.path, [note])
    if is_geographic(source.crs) and not is_placed(crs):
        if getattr(source.file, "is_crs_implied", False) and not source.data.crs:
            source.crs = ""  # a drawing in the domain's own coordinates
            return
        remedy = utm_remedy(source.crs, *middle_of(source.extent))
        raise InputError(Fault("its coordinates are degrees, not lengths", remedy))


def on_lengths(crs: str, extent: Extent, expects_metres: bool, remarks: Remarks) -> None:
    """Say where the domain's coordinates are not metres on the ground."""
    say = (remarks.warnings if expects_metres else remarks.notes).append
    if unit := projections.other_unit(crs):
        say(
            f"The domain's coordinates are in {unit}, and nothing is converted to metres. Give all "
            "values in that unit, gravity too, or set domain.crs to a system in metres."
        )
    if projections.is_web_mercator(crs):
        latitude = np.arctan(np.sinh(middle_of(extent)[1] / 6_378_137))
        zone = utm_remedy(GEOGRAPHIC, np.degrees(middle_of(extent)[0] / 6_378_137), latitude)
        say(f"In Web Mercator, lengths here are {1 / np.cos(latitude):.3g} times too long. {zone}")
