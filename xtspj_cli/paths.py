"""File names as users type them."""

import os
from pathlib import Path

STANDARD_STREAM = "-"


def user_path(name: "str | os.PathLike[str]") -> Path:
    """~ is the home folder, but ~$book.xlsx is just a name."""
    return Path(os.path.expanduser(name))


def from_folder(folder: Path, name: str) -> str:
    return name if name == STANDARD_STREAM else str(folder / user_path(name))
