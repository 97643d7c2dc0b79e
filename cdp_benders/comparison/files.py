"""A comparison as files. Their names differ from a result's, so both can share a folder."""

import json
from pathlib import Path

from ..report.files import protect_other_files
from ..report.spreadsheet import table_files
from ..runtime.files import user_path, write_folder
from .compare import Comparison
from .page import render_comparison

# The user may have files of the same names; these marks near the beginning tell ours from theirs.
_MARKS = {
    "comparison_sites.csv": b"site,name,type,change,",
    "comparison.html": b"<!-- cdp_benders comparison",
    "comparison.json": b'"savings_change"',
}


def write_comparison(comparison: Comparison, folder: str | Path) -> None:
    """Write `comparison.html`, `comparison.json`, and the sites as `comparison_sites.csv` and `comparison.xlsx`.

    Args:
        comparison: What `compare` returned.
        folder: Where to write. It is made if it is missing.
    """
    folder = user_path(folder)
    protect_other_files(folder, _MARKS, "comparison")
    files = table_files(folder, "comparison", {"sites": comparison.sites})
    files["comparison.html"] = render_comparison(comparison)
    files["comparison.json"] = json.dumps(comparison.to_dict(), indent=2, allow_nan=False) + "\n"
    write_folder(folder, files)
