"""A study's results, which are reused until its design or the code changes."""

import json
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "xtspj_cli"


def kept_results(design, target, *options):
    changed = max(each.stat().st_mtime for each in (design, *SOURCE.rglob("*.py")))
    if not target.exists() or target.stat().st_mtime < changed:
        target.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "xtspj_cli", "simulate", design, *options]
        subprocess.run([*command, "--output", target], check=True, stdout=subprocess.DEVNULL)
    return json.loads(target.read_text())["results"]
