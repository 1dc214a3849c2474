"""What a report says, as plain data: the page and `--json` both come from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbpick.qc import suspects
from fbpick.qc.geometry import geometry_findings, geometry_texts
from fbpick.qc.refractors import refractors
from fbpick.qc.residuals import Residuals, find_residuals
from fbpick.qc.totals import Totals, add_up
from fbpick.tables.evidence import close_call_text
from fbpick.tables.lobe_agreement import differing_lobes, differing_lobes_text
from fbpick.tables.pick_table import PickTable
from fbpick.traveltime.fit import CannotFitError

FAULTS = ("dead", "noisy", "reversed")
# Shares of good picks: under the first a survey needs a look, and under the second it is poor.
_USUAL_GOOD = 0.8
_POOR_GOOD = 0.5
_LEAST_CONFIDENCE = 0.5  # a survey with a lower mean is never sound
_CLEAN_CONFIDENCE = 0.85  # a survey with a higher mean is sound despite a close call
# Any large survey has a few impossible picks; more than this share have a common cause.
_STRAY_IMPOSSIBLE = 0.01


@dataclass(frozen=True)
class Assessment:
    """The findings, and what they were drawn from. `worst_shots` index `totals.shots`.

    `wavelets` has the stack of each table that has one, by its path, close calls first.
    """

    findings: dict[str, Any]
    totals: Totals
    residuals: Residuals | None
    worst_shots: list[tuple[int, str]]
    pair_misfits_ms: np.ndarray
    wavelets: dict[str, dict[str, list[float]]]


def assess(tables: Sequence[PickTable], worst_count: int = 20) -> Assessment:
    """Judge the picks of one or more tables as one survey, and rank `worst_count` shots or more."""
    totals = add_up(tables)
    shots = totals.shots
    receivers = totals.receivers
    try:
        residuals = find_residuals(totals, tables[0].metres_per_unit)
        unchecked = ""
    except CannotFitError as error:
        residuals = None
        unchecked = str(error)

    def shot(index: int) -> dict[str, Any]:
        name = shots["file"][index] or str(tables[shots["part"][index]].path)
        return {"ffid": int(shots["ffid"][index]), "file": name, **_position(shots, index)}

    def receiver(index: int) -> dict[str, Any]:
        return {"channel": int(receivers["channel"][index]), **_position(receivers, index)}

    moved = []
    moved_receivers = []
    late = []
    if residuals:
        moved = suspects.misplaced(residuals, shots, receivers, True, totals.spacing)
        moved_receivers = suspects.misplaced(residuals, receivers, shots, False, totals.spacing)
        late = suspects.mistimed(residuals, moved)
    named = [index for index, _ in late] + [move.station for move in moved]
    by_quality = np.argsort(shots["good"], kind="stable")
    usual_good = np.median(shots["good"]) if len(by_quality) else 0.0
    poor = by_quality[shots["good"][by_quality] < _POOR_GOOD * usual_good]
    pairs = totals.pairs
    misfits_ms = pairs["misfit_ms"][
        ~np.isin(pairs["shot"], named) & ~np.isin(pairs["other"], named)
    ]
    findings = {
        "inputs": [str(table.path) for table in tables],
        "traces": sum(totals.status.values()),
        "shots": len(shots["traces"]),
        "receivers": len(receivers["traces"]),
        "length_unit": "m" if tables[0].metres_per_unit == 1 else "ft",
        "status": totals.status,
        "flags": totals.flags,
        "refractors": refractors(totals.sample, residuals),
        "reciprocity": _reciprocity(misfits_ms),
        "mistimed_shots": sorted(shot(index)["ffid"] for index, _ in late),
        "timing_errors": [
            shot(index) | {"shift_ms": round(shift_ms, 1)} for index, shift_ms in late
        ],
        "geometry_errors": [shot(move.station) | _move(move) for move in moved]
        + [receiver(move.station) | _move(move) for move in moved_receivers],
        "poor_shots": [
            shot(index) | {"good": round(float(shots["good"][index]), 3)} for index in poor
        ],
    }
    for fault in FAULTS:
        findings[f"{fault}_receivers"] = [
            receiver(index)
            | {
                "share": round(float(receivers[fault][index]), 3),
                "traces": int(receivers["traces"][index]),
            }
            for index in suspects.faulty(receivers, fault)
        ]
    findings["close_calls"] = [
        {"file": str(table.path), "other_choice": other}
        for table in tables
        for other in table.evidence.close_calls
    ]
    findings["conflicting_repeats"] = [
        shot(index) | {"shots": int(count), "scatter_ms": round(float(scatter_ms), 1)}
        for index, count, scatter_ms in zip(*totals.repeats.values(), strict=True)
    ]
    findings["differing_lobes"] = differing_lobes((str(table.path), table.lobe) for table in tables)
    wrong = totals.expected_wrong_good
    findings["expected_wrong_good"] = None if wrong is None else round(wrong, 1)
    findings["mean_confidence"] = totals.mean_confidence
    findings |= geometry_findings(totals, tables[0].metres_per_unit)
    wavelets = {
        str(table.path): table.evidence.wavelet
        for table in sorted(tables, key=lambda table: not table.evidence.close_calls)
        if table.evidence.wavelet
    }
    worst = [(index, f"mistimed by {shift_ms:+.0f} ms") for index, shift_ms in late]
    worst += [(move.station, "likely misplaced") for move in moved]
    worst += [each for each in totals.weakest_shots()[:worst_count] if each[0] not in named]
    return Assessment(
        _verdict(findings, unchecked) | findings, totals, residuals, worst, misfits_ms, wavelets
    )


def _position(stations: dict[str, np.ndarray], index: int) -> dict[str, float | None]:
    values = {axis: float(stations[axis][index]) for axis in "xy"}
    return {axis: round(value, 3) if np.isfinite(value) else None for axis, value in values.items()}


def _move(move: suspects.Move) -> dict[str, float]:
    return {
        "move_x": round(move.east, 1),
        "move_y": round(move.north, 1),
        "scatter_ms": round(move.scatter_ms, 1),
    }


def _reciprocity(misfits_ms: np.ndarray) -> dict[str, float] | None:
    if not len(misfits_ms):
        return None
    median_ms, high_ms = np.quantile(np.abs(misfits_ms), [0.5, 0.9]).astype(float).round(2).tolist()
    return {"pairs": len(misfits_ms), "median_ms": median_ms, "percentile_90_ms": high_ms}


def _close_calls(findings: dict[str, Any]) -> list[str]:
    """One sentence for each choice, however many tables share it."""
    files: dict[str, list[str]] = {}
    for call in findings["close_calls"]:
        files.setdefault(close_call_text(call["other_choice"]), []).append(call["file"])
    notes = []
    for text, names in files.items():
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        notes.append(f"{names[0]}{more}: a {text}")
    return notes


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _verdict(findings: dict[str, Any], unchecked: str) -> dict[str, Any]:
    wanted = max(findings["traces"] - findings["flags"]["excluded"], 1)
    good = findings["status"]["good"] / wanted

    def listed(key: str, noun: str, advice: str) -> list[str]:
        if not (rows := findings[key]):
            return []
        names = [
            f"FFID {row['ffid']}" if "ffid" in row else f"channel {row['channel']}"
            for row in rows[:6]
        ]
        if len(rows) > len(names):
            names.append("...")
        return [f"{_counted(len(rows), noun)} ({', '.join(names)}). {advice}"]

    grave = [
        *geometry_texts(findings),
        *listed("timing_errors", "mistimed shot", "Subtract the shifts, or leave these shots out."),
        *listed("geometry_errors", "likely geometry error", "Check the coordinates."),
        *listed("poor_shots", "poorly picked shot", "Look with fbpick plot."),
        *listed(
            "conflicting_repeats",
            "repeated shot point",
            "Shots with one source position give different times at the same receivers. Check that "
            "the position was updated for each shot, and the trigger.",
        ),
    ]
    if lobes := findings["differing_lobes"]:  # first, since it can make whole days look mistimed
        grave.insert(0, differing_lobes_text(lobes))
    confidence = findings["mean_confidence"]
    if confidence is not None and confidence < _LEAST_CONFIDENCE:
        grave.append(
            f"The picks' mean confidence is only {confidence:.2f}: the traces may be unlike first "
            "breaks that fbpick knows. Correlate vibroseis records, set pick.period_ms or "
            "pick.wavelet, or give a few picks of your own with --guide."
        )
    if good < _USUAL_GOOD:
        grave.append(
            f"{good:.0%} of the picks are good. Check the doubtful ones with fbpick sample."
        )
    minor = [
        *listed("dead_receivers", "dead receiver", "Any times there are interpolated."),
        *listed("noisy_receivers", "noisy receiver", "Most times there are interpolated."),
        *listed(
            "reversed_receivers",
            "reversed receiver",
            "The picks allow for it; later processing must too.",
        ),
    ]
    is_clean = confidence is not None and confidence >= _CLEAN_CONFIDENCE
    (minor if is_clean else grave).extend(_close_calls(findings))
    if impossible := findings["flags"]["impossible"]:
        texts = grave if impossible > _STRAY_IMPOSSIBLE * wanted else minor
        texts.append(
            f"{_counted(impossible, 'impossible pick')}: before the shot, or faster "
            "than corridor.ceiling_m_s. Check the trigger and the offsets; for reduced time, pick "
            "with --set corridor.ceiling_m_s=none."
        )
    if unchecked:
        minor.append(
            f"There are too few picks with offsets to check timing and geometry: {unchecked}."
        )
    if good < _POOR_GOOD:
        verdict = "poor"
    elif grave:
        verdict = "needs attention"
    else:
        verdict = "sound"
    return {"verdict": verdict, "attention": grave + minor}
