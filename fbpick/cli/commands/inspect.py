"""`fbpick inspect`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import print_json, printable, progress_bar

_SHOWN_TEXT_LINES = 6


@click.command(short_help="Show how a file is read, and what looks suspect.")
@click.argument("survey", type=options.PATH)
@options.config_options
@options.json_option("the findings")
def inspect(
    survey: Path, config_source: str | None, assignments: tuple[str, ...], as_json: bool
) -> None:
    """Show a file's or folder's layout, time axis, gathers and geometry, and why they read so.

    This reads every trace header. Use --set to try an input setting, as in input.dt_ms=2.
    """
    from fbpick.survey.describe import describe_survey
    from fbpick.survey.survey import open_survey

    opened = open_survey(
        survey, options.chosen_config(config_source, assignments), only_describes=True
    )
    with progress_bar(survey.name) as report:
        found = describe_survey(opened, report)
    if as_json:
        print_json(found)
    else:
        click.echo(printable(_as_text(found)))


def _as_text(found: dict[str, Any]) -> str:
    def span(values: list[float] | None) -> str:
        return " to ".join(dict.fromkeys(f"{v:,.10g}" for v in values)) if values else "unknown"

    ranges = found["ranges"]
    revision = "" if found["revision"] is None else f" revision {found['revision']}"
    files = f" in {found['files']} files" if found["files"] > 1 else ""
    if "auxiliary_traces" in found:
        files += f", and {found['auxiliary_traces']:,} auxiliary ones"
    rows = {
        "layout": [
            f"{found['container'].upper()}{revision}, {found['byte_order']}-endian "
            f"{found['sample_format']}, {found['traces']:,} traces" + files
        ],
        "time axis": [
            f"{found['samples']:,} samples at {found['dt_ms']:g} ms, "
            f"the first at {span(ranges['delay_ms'])} ms"
        ],
        "gathers": [
            f"{found['gathers']:,} by {' and '.join(found['gather_key'])}, "
            f"of {span(found['traces_per_gather'])} traces"
        ],
        "units": [f"lengths in {found['length_unit']}; coordinates: {found['coordinate_unit']}"],
        **{name: [span(values)] for name, values in ranges.items() if name != "delay_ms"},
        "text header": found["text_header"][:_SHOWN_TEXT_LINES],
        "why": found["reasons"],
        "suspect": found["warnings"] or ["nothing"],
    }
    lines = (
        f"  {'' if index else name:<13}{text}"
        for name, texts in rows.items()
        for index, text in enumerate(texts)
    )
    return "\n".join([found["input"], *lines])
