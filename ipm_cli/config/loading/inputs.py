"""Every file of [data.NAME], once the tables that decide its reading are valid."""

import re
from typing import Any, NamedTuple

from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.config.loading import maps
from ipm_cli.config.loading.remarks import Remarks, about, gathering
from ipm_cli.config.loading.tables import Clock, unit_of_time
from ipm_cli.config.loading.usage import Usage, usage_of
from ipm_cli.config.readers.files import TABLE, DataFiles, StoredMaps
from ipm_cli.config.validation.data import Data
from ipm_cli.config.validation.document import Tables
from ipm_cli.config.validation.domain import Domain
from ipm_cli.config.validation.names import HEIGHT
from ipm_cli.config.validation.settings import Time
from ipm_cli.config.validation.validator import Validation


class Inputs(NamedTuple):
    """The maps as the run uses them, and what their reading and that of the tables has shown."""

    placed: StoredMaps
    remarks: Remarks


def read_inputs(validation: Validation, tables: Tables, files: DataFiles) -> Inputs:
    """Fills in the validation's `data`, and adds to its `faults`."""
    fields, remarks = validation.fields, Remarks()
    failed = [fault.key for fault in validation.faults]
    sound = {
        name: (table, usage_of(name, tables))
        for name, table in fields["data"].items()
        if table and not any(key.startswith(f"data.{name}.") for key in failed)
    }
    equation, labels = fields["equation"], fields["labels"]
    in_metres = bool(equation and equation.on_a_bed and equation.gravity == 9.81)
    time = fields["time"] or Time.model_construct(end=1e300)
    clock = Clock(time, unit_of_time(time, labels.t if labels else "", in_metres), files, remarks)
    of_maps = {name: each for name, each in sound.items() if validation.kinds[name] != TABLE}
    for name in (name for name in sound if name not in of_maps):
        with gathering(validation.faults), about(name, sound[name][0].file):
            fields["data"][name] = clock.timed(name, *sound[name])

    is_ready = len(sound) == len(fields["data"]) and not any(k.startswith("domain") for k in failed)
    domain = fields["domain"] if is_ready else None
    placed, own = Inputs(StoredMaps("", {}, None), Remarks())
    with gathering(validation.faults):
        request = repr((domain and domain.geometry, of_maps, in_metres))
        placed, own = files.kept(request, lambda: _maps(domain, of_maps, in_metres, files))
        fields["data"] |= {n: table.holding(placed.maps[n]) for n, (table, _) in of_maps.items()}
    notes, warnings = remarks.notes + own.notes, remarks.warnings + own.warnings
    return Inputs(placed, Remarks(notes, warnings, own.outlines))


def _maps(
    domain: Domain | None, data: dict[str, tuple[Data, Usage]], in_metres: bool, files: DataFiles
) -> Inputs:
    """Without a sound domain only their headers are read, so that all faults show at once."""
    remarks, sources, faults = Remarks(), {}, list[Fault]()
    if (stored := files.stored) and domain:
        usages = {name: usage for name, (_, usage) in data.items()}
        return Inputs(
            maps.as_read_today(domain, stored, usages) if stored.are_whole else stored, remarks
        )
    for name, (table, usage) in data.items():
        with gathering(faults), about(name, table.file):
            sources[name] = maps.opened(name, table, usage, files, remarks)
    if faults or not domain:
        raise InputError(*faults)
    return Inputs(maps.placed(domain, sources, in_metres, remarks), remarks)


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
