"""What a user should know before trusting the statics."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fbpick.statics.inventory import Sites
from fbpick.statics.solve import Statics
from fbpick.tables.lobe import followed_lobe
from fbpick.tables.lobe_agreement import differing_lobes, differing_lobes_text
from fbpick.tables.pick_table import PickTable
from fbpick.traveltime.checks.cables import Reversal, reversal_text
from fbpick.traveltime.checks.elevations import datum_gap_text, mended_text
from fbpick.traveltime.rays import station_keys

_MANY_UNPICKED = 0.1  # as a share of the sources, or of the receivers
# A pick or an uphole time is far off when it passes both.
_FAR_MS = 4.0
_FAR_MISFITS = 3.0
_FEWEST_TO_JUDGE = 4  # picks at a receiver
_POOR_FIT = 0.25  # the misfit, as a share of the usual delay
_NAMED_SHOTS = 8


def warnings_of(
    statics: Statics, summary: dict[str, Any], tables: Sequence[PickTable]
) -> list[str]:
    """Each is a few sentences. `summary` has all but the warnings."""
    return [
        *_of_picks(tables),
        *_of_geometry(statics, summary, tables[0].metres_per_unit),
        *_of_timing(summary),
        *_of_stations(statics, summary),
        *_of_fit(statics, summary),
    ]


def reversed_cables_text(receivers: Sites, reversals: list[Reversal]) -> str:
    """Names the receivers by their order in the pick tables, as the statics table lists them."""
    return reversal_text(
        [
            f"receivers {run.first + 1} to {run.last + 1} of {len(receivers.keys)}"
            for run in reversals
        ]
    )


def _of_picks(tables: Sequence[PickTable]) -> Iterator[str]:
    """A later phase is not taken out, as its lag is known only roughly. A shift may be a correction."""
    if groups := differing_lobes((str(table.path), table.lobe) for table in tables):
        yield differing_lobes_text(groups)
    late = []
    shifted = []
    for table in tables:
        pick = table.config.pick
        onset = followed_lobe(pick.method, "onset", pick.wavelet, pick.polarity)
        if followed_lobe(pick.method, pick.phase, pick.wavelet, pick.polarity) != onset:
            late.append(table)
        if pick.shift_ms:
            shifted.append(table)
    if late:
        yield (
            f"{late[0].path} was picked on the {late[0].config.pick.phase}, after the onset. Half "
            "of that lag is in every delay, so the weathering is too thick and the statics too "
            "negative. Pick again with --set pick.phase=onset."
        )
    if shifted:
        yield (
            f"{shifted[0].path} was picked with pick.shift_ms = {shifted[0].config.pick.shift_ms:g}, "
            "and half of that is in every delay. Unless it puts the picks on the true onset, pick "
            "again with --set pick.shift_ms=0."
        )


def _of_geometry(statics: Statics, summary: dict[str, Any], unit_m: float) -> Iterator[str]:
    evidence = statics.evidence
    unit = summary["length_unit"]
    if evidence.reversals:
        yield reversed_cables_text(evidence.receivers, evidence.reversals)
    for noun in ("source", "receiver"):
        names = [
            f"FFID {row['ffid']}" if noun == "source" else f"x {row['x']:.12g}, y {row['y']:.12g}"
            for row in summary["interpolated_elevations"]
            if row["kind"] == noun
        ]
        if names:
            yield mended_text(noun, names, summary[f"{noun}s"]["count"])
    if gap_m := evidence.elevations.datum_gap_m:
        yield datum_gap_text(gap_m / unit_m, unit)
    if summary["skid"]:
        yield (
            f"Shots are early on one side and late on the other, as if they stood {summary['skid']:.1f} "
            f"{unit} (RMS) from their stated positions. The fit allows for it. Check the positions."
        )
    heights_m = statics.receivers.sites.places[:, 2]
    if np.nanmax(heights_m) == np.nanmin(heights_m):
        yield "All receivers have the same elevation. Check that the ground is really flat."


def _of_timing(summary: dict[str, Any]) -> Iterator[str]:
    if shots := summary["mistimed_shots"]:
        named = ", ".join(f"{s['ffid']} ({s['shift_ms']:+.0f} ms)" for s in shots[:_NAMED_SHOTS])
        if len(shots) > _NAMED_SHOTS:
            named += f" and {len(shots) - _NAMED_SHOTS:,} more"
        yield (
            f"These shots seem mistimed: FFID {named}. Their statics correct for it, which "
            "is wrong if their picks are on another lobe. Check them with fbpick plot."
        )
    if lag_ms := summary["lag_ms"]:
        yield (
            f"The picks are {abs(lag_ms):.0f} ms {'later' if lag_ms > 0 else 'earlier'} than the "
            "uphole times allow. The statics follow the uphole times, and do not correct that lag. "
            "Check the time zero, the depths, the uphole times and the weathering velocity."
        )
    if (summary["uphole_misfit_ms"] or 0) > _FAR_MS:
        yield (
            f"The uphole times are usually {summary['uphole_misfit_ms']:.0f} ms from the model's. "
            "Check them, the depths and the weathering velocity."
        )


def _of_stations(statics: Statics, summary: dict[str, Any]) -> Iterator[str]:
    for name, stations in (("sources", statics.sources), ("receivers", statics.receivers)):
        counts = summary[name]
        share = f"of {counts['count']:,} {name}"
        if counts["without_picks"] > _MANY_UNPICKED * counts["count"]:
            yield (
                f"{counts['without_picks']:,} {share} have no good pick on the refractor, so their "
                "delays come from their neighbours. Wider --offsets may reach them."
            )
        if counts["without_static"]:
            yield (
                f"The static is empty for {counts['without_static']:,} {share}, for lack of an "
                "elevation. Pick again with input.topography_csv, input.geometry_csv or input.sps."
            )
        if negative := int(np.sum(stations.delay_ms < 0)):
            yield (
                f"The delay is negative at {negative:,} {share}, where the thickness is given as 0. "
                "The refractor may crop out there, or the picks or the time zero may be early."
            )


def _of_fit(statics: Statics, summary: dict[str, Any]) -> Iterator[str]:
    if not statics.fit.has_converged:
        yield (
            "The fit did not converge, so the statics may be worse than their uncertainties. Check "
            "the picks and --offsets, or try fewer --layers."
        )
    limit_ms = max(_FAR_MS, _FAR_MISFITS * summary["misfit_ms"])
    if unfitted := _unfitted_receivers(statics, limit_ms):
        yield (
            f"Most picks at {unfitted:,} of the receivers are far from the model, so their statics "
            "may be wrong. Check their positions and picks with fbpick report."
        )
    delay_ms = float(np.median(statics.receivers.delay_ms))
    if 0 < _POOR_FIT * delay_ms < summary["misfit_ms"]:
        yield (
            f"The misfit is large beside the usual delay of {delay_ms:.1f} ms. Check the picks, and "
            "that the offsets hold one refractor for each layer."
        )
    if (scatter := summary["scatter_ms"]) and scatter["after"] > scatter["before"]:
        yield (
            "The first breaks are less straight after these statics. Check the elevations and the "
            "velocities, and look at --plot."
        )


def _unfitted_receivers(statics: Statics, limit_ms: float) -> int:
    """The fit may take all of a receiver's picks for wild ones, where they jump from its neighbours'."""
    is_judged = statics.is_refracted
    keys = station_keys(statics.evidence.picks.rays.receiver[is_judged])
    _, receiver, counts = np.unique(keys, return_inverse=True, return_counts=True)
    far = np.bincount(receiver, abs(statics.fit.weights.misfit_ms[is_judged]) > limit_ms)
    return int(np.sum((far > counts / 2) & (counts >= _FEWEST_TO_JUDGE)))
