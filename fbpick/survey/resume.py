"""Decides what `--resume` may keep of an earlier run."""

import logging

from fbpick.config.load import load_config
from fbpick.errors import OutputError
from fbpick.evidence import Evidence
from fbpick.survey import record
from fbpick.survey.journal import Journal, Progress
from fbpick.survey.outputs import Output
from fbpick.survey.summary import Summary, reported_parameters
from fbpick.version import __version__

logger = logging.getLogger("fbpick")

_PARTS = {
    "input_digest": "the input",
    "config_digest": "the config",
    "version": "the version of fbpick",
}


def identify(output: Output) -> dict[str, str]:
    """All that the picks depend on."""
    identity = {
        "version": __version__,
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
    if progress is None:
        return None
    # A run can die after its working file became the output, but before its record was written.
    is_renamed = progress.is_complete and journal.is_sound(progress, output.path)
    if not (journal.is_sound(progress) or is_renamed):
        return None
    earlier = dict(progress.identity)
    if progress.is_complete and earlier.get("content_digest", "") == identity.get("content_digest"):
        earlier["input_digest"] = identity["input_digest"]  # the run itself changed the file
    return progress if _is_same(output, earlier, identity, "was interrupted") else None


def finished(output: Output, identity: dict[str, str]) -> Summary | None:
    """The summary of the run that already made this output, if one did."""
    run = record.read_record(output.path).get("run", {})
    if not output.path.exists() or not {"traces", "gathers", "status"} <= run.keys():
        return None
    # A finished output stands through an upgrade; only half of one must not be mixed with another.
    if not _is_same(output, run, {**identity, "version": run.get("version")}, "was written"):
        return None
    if not seal(output).items() <= run.items():
        return None
    config = load_config(record.record_path(output.path))
    return Summary(
        str(output.survey.path),
        str(output.path),
        run["traces"],
        run["gathers"],
        run["status"],
        reported_parameters(config),
        0.0,
        run["traces"],
        output.survey.skipped,
        *Evidence.read(run),
    )


def _is_same(output: Output, earlier: dict[str, str], now: dict[str, str], event: str) -> bool:
    changed = [name for key, name in _PARTS.items() if earlier.get(key) != now[key]]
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
