"""`fbpick run`."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fbpick.cli import options, pipes
from fbpick.cli.guide_summary import guide_lines
from fbpick.cli.printing import brief, counted, print_json, progress_bar, say
from fbpick.cli.process import OWN_PROCESS, share_compiling
from fbpick.errors import ConfigError, InputError, OutputError
from fbpick.tables.evidence import close_call_text
from fbpick.tables.lobe_agreement import differing_lobes, differing_lobes_text, lobe_of

if TYPE_CHECKING:
    from fbpick.config.schema import Config
    from fbpick.survey.guide.guidance import Guidance
    from fbpick.survey.summary import Summary


@click.command(short_help="Pick first breaks.")
@click.argument("inputs", nargs=-1, required=True, type=click.Path(readable=False, allow_dash=True))
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="A .csv or .parquet table, a .sgy copy with picks in its trace headers, a "
    "folder/ for one table for each input, or - for CSV on stdout.  [default: NAME.picks.csv here]",
)
@click.option("--in-place", is_flag=True, help="Write picks into the inputs' own trace headers.")
@options.config_options
@options.like_option
@click.option(
    "--passes",
    type=click.IntRange(1, 2),
    default=1,
    metavar="1|2",
    help="With 2, pick again with the evidence of all shots.  [default: 1]",
)
@click.option(
    "--prior",
    multiple=True,
    type=click.Path(readable=False, path_type=Path),
    metavar="TABLE_OR_FOLDER",
    help="Add earlier picks to that evidence. It implies --passes 2, and may be repeated.",
)
@click.option(
    "--guide",
    type=options.PATH,
    metavar="TABLE",
    help="Keep these few picks of your own, and pick the rest the same way.",
)
@options.overwrite_headers_option
@click.option("--resume", is_flag=True, help="Go on with an unfinished run; skip finished files.")
@click.option("--threads", type=click.IntRange(1), help="Cores to use.  [default: all cores]")
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Pick on the Dask cluster at tcp://HOST:PORT, or on a `local` one.",
)
@options.json_option("the summary")
def run(
    inputs: tuple[str, ...],
    output: str | None,
    in_place: bool,
    config_source: str | None,
    assignments: tuple[str, ...],
    like: Path | None,
    scheduler: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Pick first breaks on SEG-Y, SEG-D, SEG-2 or SU files.

    A folder is picked as one survey, into one table. Beside each output goes OUTPUT.run.toml,
    a config that repeats the run. The input - is stdin, which is first copied to TMPDIR.

    \b
    fbpick run survey.sgy
    fbpick run survey.sgy --config picking.toml -o picked.sgy
    fbpick run survey.sgy --passes 2
    fbpick run survey.sgy --guide mine.csv
    fbpick run day*/*.sgy -o picks/ --resume
    suwind < line.su key=fldr max=9 | fbpick run - -o -
    """
    from fbpick.config.load import parse_assignments
    from fbpick.survey.output.naming import make_folder, output_paths
    from fbpick.survey.record import missing_options
    from fbpick.survey.run import RunOptions, run_survey
    from fbpick.survey.workers.cluster import connected

    options.refuse_two_targets(output, in_place)
    config = options.chosen_config(config_source, assignments, like)
    if config_source:
        has_second_pass = how["passes"] == 2 or bool(how["prior"])
        for warning in missing_options(Path(config_source), bool(how["guide"]), has_second_pass):
            say(f"Warning: {warning}")
    given = [pipes.STDIN if name == "-" else Path(name) for name in inputs]
    paths = list({os.path.abspath(path): path for path in given}.values())  # noqa: PTH100
    to_stdout = output in ("-", pipes.STDOUT.as_posix())
    pipes.check(paths, to_stdout, in_place, how["resume"], as_json)
    targets: Sequence[Path | None] = [pipes.STDOUT]
    if not to_stdout:
        targets = [None] * len(paths) if in_place else output_paths(paths, output)
        make_folder(output, targets[0])
    assigned = {key.strip().lower() for key in parse_assignments(assignments)}
    known = {f"{name}.{key}" for name, table in vars(config).items() for key in vars(table)}
    how["fixed"] = assigned & known
    if config.pick.method == "coherent":
        share_compiling(how["threads"])
    if how["guide"] and len(paths) > 1:
        how["guide"] = _shared_guidance(how["guide"], paths, config, how["fixed"])
    context = click.get_current_context()
    context.meta[pipes.CANNOT_RESUME] = to_stdout or any(map(pipes.is_pipe, paths))
    client = context.with_resource(connected(scheduler, how["threads"]))
    summaries = []
    failed = {}
    for path, target in zip(paths, targets, strict=True):
        try:
            with progress_bar(path.name) as report:
                run_options = RunOptions(
                    **how,
                    client=client,
                    may_fork=context.obj == OWN_PROCESS,
                    report_progress=report,
                )
                if target and (to_stdout or pipes.is_pipe(path)):
                    summaries.append(pipes.run_piped(path, target, config, run_options))
                else:
                    summaries.append(run_survey(path, target, config, run_options))
            errors = summaries[-1].skipped
            say(describe(summaries[-1]))
            if summaries[-1].guide and len(summaries) == 1:  # it is the same for all inputs
                say("\n".join(f"  {line}" for line in guide_lines(summaries[-1].guide)))
        except (InputError, OutputError) as error:
            errors = {pipes.label(path): str(error)}
        for message in errors.values():
            say(f"Error: {message}")
        failed.update(errors)
    if len(paths) > 1 or (failed and summaries):
        listed = f"; {len(failed)} failed: {', '.join(failed)}" if failed else "."
        say(f"Picked {len(summaries)} of {len(paths)} inputs{listed}")
    lobes = differing_lobes((each.output, lobe_of(each.parameters.get)) for each in summaries)
    if lobes:
        say(f"Warning: {differing_lobes_text(lobes)}")
    if as_json:
        print_json(_totals(summaries, failed, lobes))
    if failed:
        raise click.exceptions.Exit(1)


def _shared_guidance(
    table: Path, paths: list[Path], config: "Config", fixed: set[str]
) -> "Guidance":
    from fbpick.survey.guide.guidance import guide_inputs

    if any(map(pipes.is_pipe, paths)):
        raise ConfigError("--guide cannot learn from a pipe among other inputs. Save it to a file.")
    return guide_inputs(table, paths, config, fixed)


def describe(summary: "Summary") -> str:
    """A run's summary for a person."""
    if summary.resumed_traces == summary.traces:
        pace = "already picked"
    else:
        pace = f"{summary.seconds:.1f} s, {summary.traces_per_second:,.0f} traces/s"
        if summary.resumed_traces:
            pace += f" after resuming at {summary.resumed_traces:,}"
    shares = (f"{name} {count / summary.traces:.1%}" for name, count in summary.status.items())
    chosen = (
        f"{key.split('.')[1]} {brief(value)}"
        for key, value in summary.parameters.items()
        if key != "pick.shift_ms"
    )
    lines = [
        f"{summary.input} -> {summary.output}",
        f"{counted(summary.traces, 'trace')} in {counted(summary.gathers, 'gather')}; {pace}",
        ", ".join(shares),
    ]
    if summary.expected_wrong_good is not None:
        lines.append(
            f"about {summary.expected_wrong_good:,.0f} of the "
            f"{counted(summary.status['good'], 'good pick')} expected to be wrong"
        )
    lines.append(", ".join(chosen))
    lines.append(f"picks follow {lobe_of(summary.parameters.get)}")
    lines += _pass_lines(summary)
    lines += _close_call_lines(summary)
    return "\n  ".join(lines)


def _pass_lines(summary: "Summary") -> list[str]:
    if summary.passes == 2:
        return ["picked in two passes"]
    return [summary.second_pass_note] if summary.second_pass_note else []


def _close_call_lines(summary: "Summary") -> list[str]:
    """The wavelet is drawn only where the user has a choice to make from it."""
    from fbpick.cli.sketch import sketch

    lines = [close_call_text(other) for other in summary.close_calls]
    return lines + sketch(**summary.wavelet) if lines and summary.wavelet else lines


def _totals(
    summaries: list["Summary"], failed: dict[str, str], lobes: list[dict[str, Any]]
) -> dict[str, Any]:
    from fbpick.picks import STATUS_NAMES

    seconds = sum(summary.seconds for summary in summaries)
    picked = sum(summary.traces - summary.resumed_traces for summary in summaries)
    wrong = [each.expected_wrong_good for each in summaries if each.expected_wrong_good is not None]
    return {
        "traces": sum(summary.traces for summary in summaries),
        "status": {name: sum(each.status[name] for each in summaries) for name in STATUS_NAMES},
        "seconds": seconds,
        "traces_per_second": picked / seconds if seconds else 0.0,
        "files": [asdict(summary) for summary in summaries],
        "failed": [{"input": path, "error": message} for path, message in failed.items()],
        "differing_lobes": lobes,
        "expected_wrong_good": round(sum(wrong), 3) if wrong else None,
    }
