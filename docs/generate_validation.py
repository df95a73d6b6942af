"""Write the tables and figures of validation.md from the cases of the tests.

python docs/generate_validation.py [FOLDER]

They go into the folder, by default that of the docs.
"""

import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS.parent), str(DOCS.parent / "tests")]

from flows import tube  # noqa: E402
from system_cases import CERTAIN, TORO, solve  # noqa: E402
from water_cases import CASES  # noqa: E402

from ipm_cli.post.plots.style import EXACT, house_style, look  # noqa: E402
from ipm_cli.studies.exact.errors import compare_with_exact  # noqa: E402

ORDERS = (1, 2)
GRIDS = (100, 400)
DRAWN = ("bump with shock", "MacDonald, jump", "Ritter", "Thacker")


def table(errors: dict[str, list[list[float]]]) -> str:
    """A row per case, from its errors by order and grid."""
    head = [f"order {o}, {GRIDS[0]} cells | {GRIDS[1]} cells | rate" for o in ORDERS]
    rows = [["case", *head], ["---"] * (1 + 3 * len(ORDERS))]
    for name, pairs in errors.items():
        refinement = np.log(GRIDS[1] / GRIDS[0])
        cells = (f"{a:.1e} | {b:.1e} | {np.log(a / b) / refinement:.2f}" for a, b in pairs)
        rows.append([name, *(cell.replace("e-0", "e-") for cell in cells)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def save(figure: Figure, path: Path) -> None:
    """With one legend for all panels."""
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=100)


def gas_errors() -> dict[str, list[list[float]]]:
    """Of the density, relative to its integral."""

    def error(case: tuple, cells: int, order: int) -> float:
        solved = solve(tube(*case, 0.5, cells=cells), CERTAIN | {"scheme.order": order})
        exact = compare_with_exact(solved.result)
        return exact.errors.mean_l1 / exact.mean.mean()

    return {n: [[error(c, cells, o) for cells in GRIDS] for o in ORDERS] for n, c in TORO.items()}


def draw_gas(path: Path) -> None:
    """The density's mean and standard deviation with an uncertain diaphragm."""
    figure = Figure(figsize=(9.6, 4.2), layout="constrained")
    columns = figure.subplots(2, len(TORO), sharex=True).T
    for (name, case), (top, bottom) in zip(TORO.items(), columns, strict=True):
        for index, (method, label) in enumerate([("ipm", "IPM"), ("collocation", "collocation")]):
            settings = {"scheme.order": 2, "scheme.method": method}
            solved = solve(tube(*case, cells=GRIDS[1]), settings)
            top.plot(solved.result.x, solved.mean, label=label, **look(index))
            bottom.plot(solved.result.x, solved.std, **look(index))
        exact = compare_with_exact(solved.result)
        top.plot(solved.result.x, exact.mean, label="exact", **EXACT)
        bottom.plot(solved.result.x, exact.std, **EXACT)
        top.set_title(name)
        bottom.set_xlabel("x")
    columns[0, 0].set_ylabel("mean of density")
    columns[0, 1].set_ylabel("standard deviation")
    figure.align_ylabels()
    save(figure, path)


def water_errors() -> dict[str, list[list[float]]]:
    """Of the depth, relative to its integral."""
    return {
        name: [[case.errors(case.run(cells, o))[0] for cells in GRIDS] for o in ORDERS]
        for name, case in CASES.items()
    }


def draw_water(path: Path) -> None:
    """The depth on the coarser grid."""
    figure = Figure(figsize=(9.6, 2.6), layout="constrained")
    for name, panel in zip(DRAWN, figure.subplots(1, len(DRAWN)), strict=True):
        case = CASES[name]
        for index, order in enumerate(ORDERS):
            solved = case.run(GRIDS[0], order)
            panel.plot(solved.result.x, solved.mean, label=f"order {order}", **look(index))
        x = np.linspace(0, case.config["domain"]["x_max"], 1000)
        panel.plot(x, case.exact(x)[0], label="exact", **EXACT)
        panel.set(title=name, xlabel="x (m)")
    figure.axes[0].set_ylabel("depth (m)")
    save(figure, path)


def main(folder: Path) -> None:
    """The page's other tables and its text stay as they are."""
    (images := folder / "images").mkdir(parents=True, exist_ok=True)
    with house_style():
        draw_gas(images / "validation_gas.png")
        draw_water(images / "validation_water.png")
    tables, old = iter([table(gas_errors()), table(water_errors())]), DOCS / "validation.md"
    page = re.sub(r"(?m)^\| case \| order .*\n(\|.*\n)*", lambda _: next(tables), old.read_text())
    (folder / old.name).write_text(page)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DOCS)
