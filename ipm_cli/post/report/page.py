"""Filling in the template of a report, and saving the page."""

import base64
import hashlib
import re
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ipm_cli.base.errors import refuse
from ipm_cli.base.storage import ensure_writable, refuse_to_replace, write_text
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.post.plots.naming import variable_label
from ipm_cli.post.plots.style import narrow_style
from ipm_cli.post.report import facts
from ipm_cli.post.report.pictures import Pictures
from ipm_cli.results.contents import contents
from ipm_cli.results.stored import Snapshots
from ipm_cli.results.wording import balance_rows, errors_words

_OPENING = "<!DOCTYPE html>\n<!-- ipm report -->\n"


@narrow_style()
def _page(result: Snapshots) -> str:
    record, pictures = contents(result.file), Pictures(result)
    config, shortened = facts.config_text(result)
    # The script holds no data, so that no text of the user's can become code.
    script = (
        files("ipm_cli.post.report").joinpath("templates/slider.js").read_text(encoding="utf-8")
    )
    templates = Environment(
        loader=PackageLoader("ipm_cli.post.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return _OPENING + templates.get_template("report.html").render(
        title=result.config.labels.title or result.path.stem,
        file=result.path.name,
        record=record,
        warnings=facts.warnings(result),
        question=facts.question(result, record),
        inputs=facts.inputs(result, record),
        measures=[
            (measure, list(facts.answer(measure)), pictures.of_measure(measure.name))
            for measure in map(result.measure, pictures.measures)
        ],
        gauges=list(facts.gauge_tables(result)),
        times=pictures.times(),
        fields=pictures.fields(),
        window=pictures.window,
        groups=list(map(variable_label, result.model.variables.groups)),
        shares=list(facts.shares(result)),
        sobol=pictures.sobol(),
        omitted=pictures.omitted,
        sampled=not result.header.rule.axes,
        trusted=TRUSTED,
        mass=facts.total_mass(result),
        balance=balance_rows(record["balance"])
        if record["balance"] and result.config.equation.on_a_bed
        else [],
        against_collocation=result.config.output.wants_collocation,
        errors=record["errors"] and errors_words(record["errors"], result.quantities[0]),
        config=config,
        shortened=shortened,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write_report(result: Snapshots, path: Path) -> list[str]:
    """Save the page, in place of nothing but an earlier report. Returns the warnings at its top."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise refuse(
            "output", str(path), "a report is a web page", "Give a name that ends in .html."
        )
    refuse_to_replace(path, re.escape(_OPENING.encode()), "an earlier report")
    ensure_writable(path)
    # A file's name need not be UTF-8, but the page must be.
    write_text(path, _page(result).encode(errors="replace").decode())
    return facts.warnings(result)
