"""The folder beside a sweep's result, which holds each finished case until all are joined. For one rank at a time."""

import json
import os
import shutil
from pathlib import Path

import h5py

from parfdtd.errors import InputError
from parfdtd.model.keys import differences
from parfdtd.storage.target import unwritable


class Ledger:
    def __init__(self, result: Path, count: int) -> None:
        self._result, self._count = result, count
        self.folder = result.with_name(f"{result.name}.cases")

    def open(self, fingerprint: dict[str, str], resume: bool, overwrite: bool) -> None:
        """Makes the folder, or checks that the one which exists belongs to this model."""
        record = self.folder / "model.json"
        if self.folder.exists() and not resume:
            if not overwrite:
                raise InputError(
                    f"{self.folder} holds an unfinished sweep. Pass --resume to go on, or --overwrite to start again."
                )
            self.remove()
        try:
            self.folder.mkdir(exist_ok=True)
            if not record.exists():
                (draft := record.with_suffix(f".{os.uname().nodename}.{os.getpid()}")).write_text(
                    json.dumps(fingerprint)
                )
                draft.replace(record)
            changes = differences(json.loads(record.read_text()), fingerprint)
        except OSError as error:
            raise unwritable(self.folder, error) from error
        except ValueError:
            raise InputError(f"{record} is damaged. Remove it, if the model has not changed.") from None
        if changes:
            raise InputError(
                f"The model has changed since the cases in {self.folder} were run: {changes}."
                " Change it back, or remove that folder to start again."
            )

    def path(self, number: int) -> Path:
        return self.folder / f"{number:05}.h5"

    def _failure(self, number: int) -> Path:
        return self.path(number).with_suffix(".error")

    def done(self, number: int) -> bool:
        try:
            with h5py.File(self.path(number), "r") as file:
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

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
