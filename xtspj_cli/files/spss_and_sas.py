"""SPSS and SAS files, through the extra pyreadstat."""

import tempfile
from dataclasses import replace
from pathlib import Path

from xtspj_cli.errors import CommandError
from xtspj_cli.files.column import Numbers, whole_if_possible
from xtspj_cli.files.frame import FrameSource
from xtspj_cli.files.saved import SavedColumn
from xtspj_cli.files.source import Content


class ReadstatSource(FrameSource):
    options = ("encoding",)

    def __init__(self, content: Content, kind: str, encoding: str | None) -> None:
        try:
            import pyreadstat
        except ImportError:
            raise CommandError(
                f"This is {'an SPSS' if kind == 'sav' else 'a SAS'} file, which needs pyreadstat: "
                "run `pip install pyreadstat`, or install xtspj with its extra `spss-sas`."
            ) from None
        with tempfile.TemporaryDirectory() as scratch:
            path = content if isinstance(content, Path) else Path(scratch, "data")
            if isinstance(content, bytes):
                path.write_bytes(content)
            frame, self._about = getattr(pyreadstat, f"read_{kind}")(path, encoding=encoding)
        super().__init__(frame)

    def titles(self) -> dict[str, str]:
        return {name: text or "" for name, text in self._about.column_names_to_labels.items()}

    def stored(self, position: int) -> SavedColumn:
        saved = super().stored(position)
        if isinstance(saved.cells, Numbers):
            own = self._about.variable_value_labels.get(saved.name, {})
            labels = {int(code): text for code, text in own.items() if code % 1 == 0}
            saved = replace(saved, cells=Numbers(whole_if_possible(saved.cells.values), labels))
        return replace(saved, title=self._about.column_names_to_labels.get(saved.name) or "")
