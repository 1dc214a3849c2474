"""Decides what `--resume` may keep of an earlier run."""

import logging
from pathlib import Path
from typing import Any

from fbpick.config.load import load_config
from fbpick.errors import InputError, OutputError, unreadable
from fbpick.io.atomic import hidden_beside
from fbpick.picking.network.model import load_model, model_digest, model_path
from fbpick.survey import record
from fbpick.survey.output.journal import Journal, Progress
from fbpick.survey.output.outputs import Output
from fbpick.survey.summary import Summary, reported_parameters
from fbpick.tables.evidence import Evidence
from fbpick.tables.record import record_path, recorded_run
from fbpick.version import __version__

logger = logging.getLogger("fbpick")

_PARTS = {
    "input_digest": "the input",
    "config_digest": "the config",
    "version": "the version of fbpick",
    "passes_digest": "the choice of --passes or --prior",
    "prior_digest": "a prior table",
    "guide_digest": "the guide",
}


def identify(output: Output) -> dict[str, str]:
    """All that the picks depend on."""
    try:
        return _identity(output)
    except OSError as error:
        raise unreadable(error.filename or output.survey.path, error) from None


def _identity(output: Output) -> dict[str, str]:
    # The model is read first, so that a missing or damaged one is refused by name.
    model = model_path(output.config.pick.model)
    load_model(model)
    identity = {
        "version": __version__,
        "model_digest": model_digest(model),
        "config_digest": record.config_digest(output.config),
        "input_digest": record.input_digest(output.survey),
    }
    if output.changed_bytes is not None:
        identity["content_digest"] = record.input_digest(output.survey, output.changed_bytes)
    return identity


def seal(output: Output) -> dict[str, str]:
    """What shows later that a finished output is still as it was written."""
    if output.changed_bytes is not None:
        return {"input_digest": record.input_digest(output.survey)}
    return {"output_bytes": str(output.path.stat().st_size)}


def unfinished(output: Output, journal: Journal, identity: dict[str, str]) -> Progress | None:
    """The checkpoint to go on from, if there is one."""
    progress = journal.saved_progress()
    if progress is None and _is_there(hidden_beside(output.path, "progress")):
        progress = journal.saved_progress()
    if progress is None:
        return None
    # A run can die after its working file became the output, but before its record was written.
    is_renamed = progress.is_complete and _is_sound(journal, progress, output.path)
    if not (_is_sound(journal, progress, journal.path) or is_renamed):
        return None
    _refuse_newly_skipped(output, progress, identity)
    earlier = dict(progress.identity)
    if progress.is_complete and earlier.get("content_digest", "") == identity.get("content_digest"):
        earlier["input_digest"] = identity["input_digest"]  # the run itself changed the file
    return progress if _is_same(output, earlier, identity, "was interrupted") else None


def is_delivered(journal: Journal, progress: Progress) -> bool:
    """Whether the working file of a checkpoint from `unfinished` has become the output."""
    return progress.is_complete and not _is_sound(journal, progress, journal.path)


def note_skipped(output: Output, progress: Progress) -> None:
    """Keep the names of the files that a run begins without."""
    progress.notes["skipped"] = [Path(path).name for path in output.survey.skipped]


def _refuse_newly_skipped(output: Output, progress: Progress, identity: dict[str, str]) -> None:
    """A folder's file that cannot be read just now is no reason to start again without it."""
    if progress.identity.get("input_digest") == identity["input_digest"]:
        return
    for path, cause in output.survey.skipped.items():
        if Path(path).name not in progress.notes.get("skipped", ()):
            raise InputError(
                f"{cause} The work so far is kept. To start again without this file, leave out "
                "--resume."
            )


def _is_sound(journal: Journal, progress: Progress, path: Path) -> bool:
    """A file counts as damaged only if it fails twice, and can be read in between."""
    return journal.is_sound(progress, path) or (
        _is_there(path, progress.size) and journal.is_sound(progress, path)
    )


def _is_there(path: Path, size: int = 0) -> bool:
    """Whether a file exists. It is an error if it does, but cannot be read near byte `size`."""
    try:
        with path.open("rb") as file:
            file.seek(max(size - 1, 0))
            file.read(1)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise OutputError(
            f"{path}: the checkpoint cannot be read ({error.strerror}). It is kept: check the "
            "disk and the permissions, and run again with --resume."
        ) from None
    return True


def finished(output: Output, identity: dict[str, str]) -> Summary | None:
    """The summary of the run that already made this output, if one did."""
    run = recorded_run(output.path)
    if not output.path.exists() or not {"traces", "gathers", "status"} <= run.keys():
        return None
    # A finished output stands through an upgrade; only half of one must not be mixed with another.
    # It also stands when later tables join a folder of priors.
    kept = ("version", "model_digest", "prior_digest")
    standing: dict[str, Any] = {key: run.get(key) for key in kept}
    if not _is_same(output, run, identity | standing, "was written"):
        return None
    if not seal(output).items() <= run.items():
        return None
    config = load_config(record_path(output.path))
    evidence = Evidence.read(run)
    return Summary(
        str(output.survey.path),
        str(output.path),
        run["traces"],
        run["gathers"],
        run["status"],
        reported_parameters(config),
        seconds=0.0,
        resumed_traces=run["traces"],
        skipped=output.survey.skipped,
        wavelet=evidence.wavelet,
        close_calls=evidence.close_calls,
        passes=run.get("passes", 1),
        second_pass_note=run.get("second_pass_note", ""),
        guide=run.get("guide", {}),
        expected_wrong_good=run.get("expected_wrong_good"),
    )


def _is_same(output: Output, earlier: dict[str, str], now: dict[str, str], event: str) -> bool:
    changed = [name for key, name in _PARTS.items() if earlier.get(key) != now.get(key)]
    if not changed:
        return True
    cause = f"{output.path}: {' and '.join(changed)} changed since it {event}"
    # Picking in place again replaces only fbpick's own picks, which needs no leave.
    if not (output.overwrite or (output.changed_bytes is not None and event == "was written")):
        raise OutputError(
            f"{cause}. Resume with the earlier input and config, or add --overwrite to start again."
        )
    logger.warning("%s, so it is picked again from the start.", cause)
    return False
