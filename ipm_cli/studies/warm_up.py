"""Compilation ahead of a study, so that its workers do not each repeat it."""

import tempfile
from contextlib import suppress
from pathlib import Path

from ipm_cli.base.errors import InputError
from ipm_cli.base.examples import example_path
from ipm_cli.config import Config, load_config
from ipm_cli.config.problem.model import build_model
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.summary import summarise


def load_kernels(like: Config) -> None:
    """Compile or load what runs of this kind and their errors need, by solving a tiny problem."""
    # A fault that only the model or the run finds is reported by the case that has it.
    with suppress(InputError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        tiny = like.domain.tiny
        if not tiny or like.time.steady:  # with no smaller copy, stop at the start
            run(
                like,
                Path(folder, "result.nc"),
                Controls(checkpoints=False, should_stop=lambda: True),
            )
            return
        if build_model(like).bounded:
            elements = 1 if like.moments.elements == 1 else 2
            keys = {"scheme.method": like.scheme.method, "moments.elements": elements}
            config = load_config(example_path("burgers_ic1"), keys | tiny)
        else:
            brief = {"time.end": 1e-6 * like.time.span, "output.times": [], "output.errors": False}
            config = like.with_overrides(brief | tiny)
        summarise(run(config, Path(folder, "result.nc"), Controls()))
