"""What a guide table taught, in words."""

from typing import Any

from fbpick.cli.printing import brief, counted

_NAMED_PICKS = 10


def guide_lines(guide: dict[str, Any]) -> list[str]:
    """The lines of a run's summary, from `Summary.guide`."""
    learned = ", ".join(
        f"{key} by offset" if isinstance(value, list) else f"{key} {brief(value)}"
        for key, value in guide["learned"].items()
    )
    lines = [
        f"guide: {counted(guide['picks'], 'pick')} and "
        f"{counted(guide['rejected'], 'rejected trace')}, kept as manual",
        f"learned {learned}" if learned else "the guide changed no setting",
    ]
    if not guide["tried"]:
        return lines
    before = guide["before"]
    after = guide["after"]
    odd = guide["contradicting"]
    line = (
        f"of {counted(guide['tried'], 'guide pick')} tried, {before['matched']:,} matched within "
        f"{guide['tolerance_ms']:g} ms before and {after['matched']:,} after"
    )
    if "median_ms" in before and "median_ms" in after:
        line += (
            f"; median misfit {brief(before['median_ms'])} ms, then {brief(after['median_ms'])} ms"
        )
    lines.append(line)
    if odd:
        named = "; ".join(
            f"FFID {pick['ffid']} channel {pick['channel']} ({pick['misfit_ms']:+.1f} ms)"
            for pick in odd[:_NAMED_PICKS]
        )
        more = len(odd) - _NAMED_PICKS
        if more > 0:
            named += f"; and {more:,} more in the run record"
        lines.append(f"contradicting, so kept but not learned from: {named}")
    return lines
