"""The folder beside a sweep's result, which holds each finished case until all are joined. For one rank at a time."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from parfdtd.errors import InputError, option
from parfdtd.run.identity import Identity
from parfdtd.storage.drafts import draft_name, replace_durably
from parfdtd.storage.hdf5 import open_to_read
from parfdtd.storage.target import unwritable


class Ledger:
    def __init__(self, result: Path, count: int, stem: str = "") -> None:
        self._count = count
        self._stem = stem
        self.folder = result.with_name(f"{result.name}.cases")
        self._record = self.folder / "model.json"
        self._leave = self.folder / "overwrite"

    def open(self, identity: Identity, resume: bool, overwrite: bool) -> None:
        """Makes the folder, or checks that the one which exists belongs to this model."""
        record = self._record
        if self.folder.exists() and not resume:
            if not overwrite:
                raise InputError(
                    f"{self.folder} holds an unfinished sweep. Pass {option('resume')} to go on, or"
                    f" {option('overwrite')} to start again."
                )
            self.remove()
        try:
            self.folder.mkdir(exist_ok=True)
            if not record.exists():
                draft = draft_name(record)
                draft.write_text(json.dumps(identity.values))
                replace_durably(draft, record)
            changes = identity.changes_since(json.loads(record.read_text()))
            if overwrite and not changes:
                self._leave.touch()
        except OSError as error:
            raise unwritable(self.folder, error) from error
        except ValueError:
            raise InputError(f"{record} is damaged. Remove it, if the model has not changed.") from None
        if changes:
            raise InputError(
                f"The model has changed since the cases in {self.folder} were run: {changes}."
                " Change it back, or remove that folder to start again."
            )

    @property
    def may_overwrite(self) -> bool:
        """Whether the sweep was given leave to replace a finished result, in this run or in one that it continues."""
        return self._leave.exists()

    def path(self, number: int) -> Path:
        return self.folder / f"{number:05}{self._stem}.h5"

    def _failure(self, number: int) -> Path:
        return self.path(number).with_suffix(".error")

    def done(self, number: int) -> bool:
        try:
            with open_to_read(self.path(number)) as file:
                return bool(file.attrs["complete"])
        except (OSError, KeyError):
            return False

    def forget_failure(self, number: int) -> None:
        self._failure(number).unlink(missing_ok=True)

    def record_failure(self, number: int, message: str) -> None:
        self._failure(number).write_text(message, "utf-8")

    def failures(self) -> dict[int, str] | None:
        """Why each case that is not done failed. None while some have yet to be tried."""
        missing = [number for number in range(self._count) if not self.done(number)]
        try:
            return {number: self._failure(number).read_text("utf-8") for number in missing}
        except FileNotFoundError:
            return None

    def has_checkpoints(self) -> bool:
        return any(self.folder.glob("*.checkpoint")) or any(self.folder.glob("*.checkpoint.previous"))

    def remove(self) -> None:
        """The record outlasts the cases, lest any that are left be taken for another model's."""
        with suppress(OSError):
            for path in self.folder.glob("[0-9]*.h5*"):
                path.unlink(missing_ok=True)
            shutil.rmtree(self.folder, ignore_errors=True)
