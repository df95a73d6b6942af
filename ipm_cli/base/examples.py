"""The configs that ship with the package."""

from pathlib import Path

import tomli

from ipm_cli.base.errors import refuse, suggestion
from ipm_cli.base.storage import ensure_writable, is_folder, replacing

# A wheel holds the configs inside the package; a checkout holds them beside it.
_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def descriptions() -> dict[str, str]:
    """Each example's name, and the first line of its opening comment."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(FOLDER.glob("*.toml"))
    }


def example_path(name: str) -> Path:
    """The config of an example, however its name is spelled."""
    stem = name.lower().removesuffix(".toml").replace("-", "_").replace(" ", "_")
    if stem not in descriptions():
        raise refuse("example", name, "there is no such example", suggestion(stem, descriptions()))
    return FOLDER / f"{stem}.toml"


def copy_example(name: str, target: Path | None) -> list[Path]:
    """Copy a config, and beside it the files that it reads. No file is overwritten."""
    source = example_path(name)
    target = target or Path(source.name)
    if is_folder(target):
        target /= source.name
    tables = tomli.loads(source.read_text(encoding="utf-8"))
    readers = [
        tables["initial_condition"],
        *tables.get("random", {}).values(),
        *tables.get("data", {}).values(),
    ]
    copies = {target: source.read_bytes()} | {
        target.with_name(file): (FOLDER / file).read_bytes()
        for file in (*(table.get("file") for table in readers), tables["domain"].get("mesh"))
        if file
    }
    for path, content in copies.items():
        ensure_writable(path)
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            remedy = "Choose another name or folder with -o."
            raise refuse("output", str(path), "a different file has this name", remedy)
    for path, content in copies.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return list(copies)
