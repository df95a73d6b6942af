"""Every file of [data.NAME], once the tables that decide its reading are valid."""

import re
from typing import Any, NamedTuple

from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.config.loading import maps
from ipm_cli.config.loading.remarks import Remarks, about
from ipm_cli.config.loading.tables import Clock, unit_of_time
from ipm_cli.config.loading.usage import usage_of
from ipm_cli.config.readers.files import TABLE, DataFiles, StoredMaps
from ipm_cli.config.validation.document import Tables
from ipm_cli.config.validation.names import HEIGHT
from ipm_cli.config.validation.settings import Time
from ipm_cli.config.validation.validator import Validation

_PLACING = {
    "x_min",
    "x_max",
    "y_min",
    "y_max",
    "cells",
    "raster",
    "mesh",
    "cell_size",
    "within",
    "crs",
}


class Inputs(NamedTuple):
    """The maps as the run uses them, and what their reading and that of the tables has shown."""

    placed: StoredMaps
    remarks: Remarks


def read_inputs(validation: Validation, tables: Tables, files: DataFiles) -> Inputs:
    """Fills in the validation's `data`, and adds to its `faults`."""
    fields, faults, remarks = validation.fields, validation.faults, Remarks()
    failed = [fault.key for fault in faults]
    data = {
        name: table
        for name, table in fields["data"].items()
        if table and not any(key.startswith(f"data.{name}.") for key in failed)
    }
    usages = {name: usage_of(name, tables) for name in data}
    equation, labels = fields["equation"], fields["labels"]
    in_metres = bool(equation and equation.on_a_bed and equation.gravity == 9.81)
    time = fields["time"] or Time.model_construct(end=1e300)
    clock = Clock(time, unit_of_time(time, labels.t if labels else "", in_metres), files, remarks)
    of_maps = {name: table for name, table in data.items() if validation.kinds[name] != TABLE}
    for name in (name for name in data if name not in of_maps):
        try:
            with about(name, data[name].file):
                fields["data"][name] = clock.timed(name, data[name], usages[name])
        except InputError as error:
            faults += error.faults

    def place() -> Inputs:
        if files.stored:
            older = files.stored.are_whole
            return Inputs(
                maps.as_read_today(domain, files.stored, usages) if older else files.stored,
                Remarks(),
            )
        own, sources, found = Remarks(), {}, list[Fault]()
        for name, table in of_maps.items():
            try:
                with about(name, table.file):
                    sources[name] = maps.opened(name, table, usages[name], files, own)
            except InputError as error:
                found += error.faults
        if found or not is_ready:
            raise InputError(*found)
        return Inputs(maps.placed(domain, sources, in_metres, own), own)

    domain = fields["domain"]
    is_ready = (
        domain
        and len(data) == len(fields["data"])
        and not any(k.startswith("domain") for k in failed)
    )
    request: Any = (
        is_ready and domain.model_dump(include=_PLACING),
        of_maps,
        [usages[n] for n in of_maps],
        in_metres,
    )
    try:
        placed, own = files.kept(repr(request), place)
    except InputError as error:
        faults += error.faults
        return Inputs(StoredMaps("", {}, None), remarks)
    fields["data"] |= {
        name: table.holding(placed.maps.get(name)) for name, table in of_maps.items()
    }
    return Inputs(
        placed, Remarks(remarks.notes + own.notes, remarks.warnings + own.warnings, own.outlines)
    )


def on_its_mesh(fields: dict[str, Any], remarks: Remarks) -> Any:
    """The equation, with the z of a mesh as its bed unless it has another."""
    equation, domain = fields["equation"], fields["domain"]
    if not (domain.contents and domain.contents.is_draped):
        return equation
    if not equation.on_a_bed:
        remarks.warnings.append(f"{domain.mesh} is not flat, and only its x and y are the domain.")
        return equation
    if not equation.names.leaves_free(HEIGHT, [*fields["random"], *fields["data"]]):
        problem = f"{HEIGHT} names the heights of this mesh, and the config has another {HEIGHT}"
        raise refuse("domain.mesh", domain.mesh, problem, "Rename that.")
    if "bed" not in equation.model_fields_set:
        remarks.notes.append(f"The bed is the z of {domain.mesh}; equation.bed sets another.")
        return equation.model_copy(update={"bed": HEIGHT})
    if not re.search(rf"\b{HEIGHT}\b", str(equation.bed), re.I):
        remarks.notes.append(f'The z of {domain.mesh} is ignored; bed = "{HEIGHT}" would use it.')
    return equation
