"""The bundled studies."""

from pathlib import Path

from ...errors import InputError
from ..faults import quoted, suggestion
from ..reading import STUDY_FILE
from .writing import write_new_folder


def bundled_folder() -> Path:
    """`scenarios/` is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"


def example_names() -> list[str]:
    """The names of the bundled studies."""
    return sorted(path.parent.name for path in bundled_folder().glob(f"*/{STUDY_FILE}"))


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy a bundled study, and return its folder.

    Args:
        name: `town`, `city`, `vans` or `paper-example`.
        folder: A folder that is new or empty.
    """
    if name not in example_names():
        raise InputError(f"there is no example {quoted(name)}{suggestion(name, example_names())}")
    target = Path(folder).expanduser()
    # Only the contents are copied: the files of a read-only install must be editable here.
    write_new_folder(
        target, {path.name: path.read_bytes() for path in (bundled_folder() / name).iterdir() if path.is_file()}
    )
    return target
