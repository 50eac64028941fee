"""The results that are a command's JSON document with a table beside it."""

import json
from collections.abc import Sequence
from pathlib import Path

from avqa.api.shown import Shown
from avqa.results.document import Document


class Documented(Shown):
    def __init__(self, document: Document, files: Sequence[Path] = ()) -> None:
        self._document = document
        self.notes: list[str] = document["notes"]
        self.warnings: list[str] = document["warnings"]
        self.files: list[Path] = list(files)

    def to_dict(self) -> Document:
        """What the command prints with --json."""
        copy: Document = json.loads(json.dumps(self._document))
        return copy
