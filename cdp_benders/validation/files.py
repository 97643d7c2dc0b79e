"""A validation as files. Their names differ from a result's, so both can share a folder."""

import json
from pathlib import Path

from ..report.spreadsheet import table_files
from ..runtime.files import user_path, write_folder
from .verdict import Validation


def write_validation(validation: Validation, folder: str | Path) -> None:
    """Write the validation's files. Earlier ones in `folder` are replaced only once all new files are whole.

    Args:
        validation: What `validate` returned.
        folder: Where to write. It is made if it is missing.
    """
    folder = user_path(folder)
    tables = {"sites": validation.sites, "replications": validation.replications}
    files = table_files(folder, "validation", tables)
    files["validation.json"] = json.dumps(validation.to_dict(), indent=2, allow_nan=False) + "\n"
    write_folder(folder, files)
