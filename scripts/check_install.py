"""Install the project away from the checkout, from a wheel and from a git URL, and solve an example.

Run it with a Python that has the dependencies, such as the one in .venv-test.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import PROJECT

PAPER_EXAMPLE_OPTIMUM = 5487.5


def pip(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments, "--no-deps"], check=True)


def as_repository(folder: Path) -> str:
    """Commit a copy of the project and return its URL, since a CI checkout may have no history of its own."""
    shutil.copytree(PROJECT, folder, ignore=shutil.ignore_patterns(".git", ".venv*", ".*_cache", "out"))
    git = ["git", "-C", folder, "-c", "user.name=check", "-c", "user.email=check@example.invalid"]
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--no-gpg-sign", "--message=Copy"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


def check(source: str | Path, folder: Path) -> None:
    target = folder / "site"
    pip("install", "--target", target, source)
    packages = {path.name for path in target.iterdir() if not path.name.endswith(".dist-info")}
    in_checkout = {
        path.relative_to(PROJECT) for path in (PROJECT / "cdp_benders").rglob("*.*") if path.suffix != ".pyc"
    }
    missing = sorted(str(path) for path in in_checkout if not (target / path).exists())
    if packages - {"bin", "cdp_benders"} or missing:
        sys.exit(f"{source} installs {sorted(packages)} and lacks {missing}")
    for arguments in (["example", "paper-example", "study"], ["solve", "study", "--out", "out", "--quiet"]):
        command = [target / "bin" / "cdp-benders", *arguments]
        subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(target)}, check=True)
    cost = json.loads((folder / "out" / "result.json").read_text())["total_cost"]
    if cost != PAPER_EXAMPLE_OPTIMUM:
        sys.exit(f"installed from {source}, the example costs {cost}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        url = as_repository(Path(scratch, "repository"))
        pip("wheel", "--wheel-dir", scratch, url)
        check(next(Path(scratch).glob("*.whl")), Path(scratch, "from-wheel"))
        check(url, Path(scratch, "from-git"))
