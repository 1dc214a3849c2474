"""Undoes the in-place writes of statics, and those that replaced another program's bytes."""

from contextlib import closing
from pathlib import Path

from fbpick.errors import InputError
from fbpick.io import atomic
from fbpick.io.headers import in_place
from fbpick.io.headers.header_statics import STATIC_COLUMNS
from fbpick.io.locks import survey_lock
from fbpick.survey.output.journal import Journal
from fbpick.tables.record import record_path


def restore_headers(path: Path) -> None:
    """Apply the file's undo files, the newest first. Safe to repeat after a crash."""
    undos = in_place.undo_paths(path)
    if not undos:
        raise InputError(
            f"{path}: there is no {path.name}.undo-1 beside it. One is written only when "
            "--in-place writes statics, or replaces bytes that were in use; move it back if it was moved."
        )
    try:
        with survey_lock(path), closing(Journal(path)) as journal:
            for undo in reversed(undos):
                columns = in_place.apply_undo(undo, path)
                journal.discard()
                if columns.tolist() != STATIC_COLUMNS.tolist():  # the record is of the picks
                    record_path(path).unlink(missing_ok=True)
                undo.unlink()
    except OSError as error:
        raise atomic.unwritable(path, error) from None
