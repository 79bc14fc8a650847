"""A source that several fits share, so that each column is read once."""

from collections.abc import Collection, Sequence

from xtspj_cli.files.column import Column
from xtspj_cli.files.opening import open_source
from xtspj_cli.files.saved import SavedData
from xtspj_cli.files.source import Source
from xtspj_cli.log import Log
from xtspj_cli.options import Options


class RememberingSource(Source):
    def __init__(self, source: Source) -> None:
        self.names, self.xtset, self.options = source.names, source.xtset, source.options
        self.at_face_value, self.has_header_row = source.at_face_value, source.has_header_row
        self._source = source
        self._columns: dict[tuple[int, bool], Column] = {}

    def read(self, positions: Sequence[int], as_written: Collection[int] = ()) -> list[Column]:
        keys = [(position, position in as_written) for position in positions]
        if new := [key for key in keys if key not in self._columns]:
            exact = [position for position, is_written in new if is_written]
            columns = self._source.read([position for position, _ in new], exact)
            self._columns.update(zip(new, columns, strict=True))
        return [self._columns[key] for key in keys]

    def whole(self) -> SavedData:
        return self._source.whole()

    def titles(self) -> dict[str, str]:
        return self._source.titles()

    def first_cells(self, position: int) -> list[str]:
        return self._source.first_cells(position)

    def locate(self, row: int) -> str:
        return self._source.locate(row)


def remembering(data: object, options: Options, log: Log) -> Source:
    source = open_source(data, options, log)
    return source if isinstance(source, RememberingSource) else RememberingSource(source)
