"""An output folder: whose it is, which parts of it are finished, and writing them.

`_run.json` records the settings of the run, in one section for the fit and one for the samples.
It is written before anything else, so a folder that has files and lacks it is someone else's.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cagm_spark.errors import CagmError
from cagm_spark.output.boundary import need_nothing_confidential, need_outside
from cagm_spark.output.record import Record
from cagm_spark.runtime.storage.base import PARTIAL, Storage, join, locked, name_of, parent_of

RECORD = "_run.json"
SUCCESS = "_SUCCESS"
MODEL = "model"
PRIVACY = "privacy.json"
NOT_PRIVATE = "NOT_PRIVATE.txt"
CARD = "README.md"
PIECES = "_pieces"
_NOT_PRIVATE_TEXT = (
    b"NOT PRIVATE. This was made with --no-privacy, from exact statistics of the original graph.\n"
    b"Guard it as you guard the original, and do not publish it.\n"
)
_SAMPLE = re.compile(r"sample-\d+")
_HARMLESS = (".DS_Store", "Thumbs.db")


def json_bytes(value: object) -> bytes:
    return json.dumps(value, indent=2, ensure_ascii=False).encode(errors="replace") + b"\n"


def write_model(storage: Storage, path: str, files: Mapping[str, bytes], private: bool) -> None:
    for name, data in files.items():
        storage.write_bytes(join(path, name), data)
    finish(storage, path, private)


def finish(storage: Storage, path: str, private: bool) -> None:
    """Declare a model or a sample complete."""
    if not private:
        storage.write_bytes(join(path, NOT_PRIVATE), _NOT_PRIVATE_TEXT)
    storage.write_bytes(join(path, SUCCESS), b"")


def need_finished(storage: Storage, path: str, what: str, example: str) -> None:
    if not storage.is_dir(path):
        raise CagmError(f"{path}: there is no such folder. Name a {what}, such as OUT/{example}")
    if storage.exists(join(path, example)):
        raise CagmError(f"{path} is an output folder, not a {what}: name {join(path, example)}")
    if not storage.exists(join(path, SUCCESS)):
        raise CagmError(
            f"{path} has no {SUCCESS} file, so it is not a finished {what}. "
            "If a run was stopped while writing it, run that command again"
        )


class OutputFolder:
    def __init__(self, storage: Storage, path: str) -> None:
        self.storage = storage
        self.path = storage.qualified(path)
        self._record = Record()

    @contextmanager
    def held(self) -> Iterator[OutputFolder]:
        """Check that the folder is new or ours, and keep other local runs out of it."""
        if self.storage.exists(self.path) and not self.storage.is_dir(self.path):
            raise CagmError(f"{self.path} is a file: --output takes a new or empty folder")
        with ExitStack() as stack:
            if self.storage.local:
                self._lock(stack)
            self._read_record()
            yield self

    def _lock(self, stack: ExitStack) -> None:
        new = not os.path.isdir(self.path)
        try:
            os.makedirs(self.path, exist_ok=True)
            stack.enter_context(locked(self.path))
        except BlockingIOError:
            raise CagmError(
                f"another run is writing {self.path}: wait for it, or choose another --output"
            ) from None
        if not os.access(self.path, os.W_OK) and not self.storage.list(self.path):
            raise CagmError(f"{self.path} cannot be written: choose another --output")
        if new:
            stack.callback(self._remove_if_empty)

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.path)

    def _names(self) -> list[str]:
        return [name_of(path) for path in self.storage.list(self.path)]

    def _read_record(self) -> None:
        names = [n for n in self._names() if n not in _HARMLESS and not n.startswith(PARTIAL)]
        if RECORD in names:
            self._record = self._parse(self.storage.read_bytes(self.child(RECORD)))
        if foreign := [name for name in names if not self._owns(name)]:
            raise CagmError(
                f"{self.path} holds {foreign[0]}, which no run of cagm put there. "
                "Nothing was changed: choose a new or empty folder for --output"
            )
        for name in names:
            if name == MODEL or _SAMPLE.fullmatch(name):
                need_nothing_confidential(self.storage, self.child(name))

    def _parse(self, data: bytes) -> Record:
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            return Record.from_bytes(data)
        raise CagmError(
            f"{self.child(RECORD)} is damaged, or from a newer cagm. Nothing was changed: choose "
            "another --output. To keep a model that is there, use cagm sample --model"
        )

    def _owns(self, name: str) -> bool:
        sections = self._record.sections
        if _SAMPLE.fullmatch(name) or name == PIECES:
            return "sample" in sections
        if name == MODEL:
            return "fit" in sections
        return bool(sections) and name in (RECORD, PRIVACY, CARD, NOT_PRIVATE)

    def child(self, *names: str) -> str:
        return join(self.path, *names)

    def need_unpublished(self, what: str) -> None:
        """Refuse to put `what`, which is confidential, here if this is inside another release."""
        for path in (self.path, self.storage.resolved(self.path)):
            if (above := parent_of(path)) and not above.endswith((":", "/")):
                need_outside(self.storage, above, what)

    def finished(self, name: str) -> bool:
        return self.storage.exists(self.child(name, SUCCESS))

    def recorded(self, section: str) -> dict[str, Any] | None:
        return self._record.sections.get(section)

    def matches(self, section: str, **settings: Any) -> bool:
        """Whether a run is recorded, with these settings among its own."""
        return self.recorded(section) is not None and not self._record.difference(
            section, settings, {}
        )

    def expect(
        self, section: str, settings: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
    ) -> None:
        """Refuse a folder whose run had other settings. One that it lacks was at its default."""
        if difference := self._record.difference(section, settings, defaults or {}):
            raise CagmError(
                f"{self.path} holds a run with other settings: {difference}. "
                "Nothing was changed: choose another --output, or repeat that run"
            )

    def record(self, **sections: Mapping[str, Any]) -> None:
        """Take the folder for these settings, and clear away files that a kill cut short."""
        for section, settings in sections.items():
            self._record.put(section, settings)
        self.storage.write_bytes(self.child(RECORD), self._record.to_bytes())
        for name in self._names():
            if name.startswith(PARTIAL):
                self.storage.delete(self.child(name))

    def discard(self, name: str) -> None:
        """Remove a part, its mark first, so that a kill on the way leaves it unfinished."""
        if self.storage.is_dir(self.child(name)):
            self.storage.delete(self.child(name, SUCCESS))
        self.storage.delete(self.child(name))

    def discard_model(self) -> None:
        """Remove an unfinished model, and all that may have come from it."""
        for name in self._names():
            if _SAMPLE.fullmatch(name) or name in (MODEL, PRIVACY, CARD, PIECES):
                self.discard(name)

    def write_statement(self, privacy: Mapping[str, Any], private: bool) -> None:
        if not private:
            self.storage.write_bytes(self.child(NOT_PRIVATE), _NOT_PRIVATE_TEXT)
        self.storage.write_bytes(self.child(PRIVACY), json_bytes(privacy))
