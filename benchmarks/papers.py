"""Repeats the papers' experiments over many seeds, and draws hit rate against SNR."""

import argparse
from pathlib import Path

import numpy as np

import fbpick
from benchmarks import downhole
from benchmarks.downhole import DT_MS, LEVELS, P_MS, S_MS, event
from benchmarks.references import (
    CORE,
    FIELD,
    SHARED,
    VIBROSEIS_SHOTS,
    exploration_shot,
    field_survey,
)
from fbpick.config.schema import METHODS
from fbpick.denoising.groups import Denoising, alignment, signal_of
from fbpick.examples import synthetic
from fbpick.qc import style
from fbpick.survey.survey import open_survey

SNRS = (0.5, 0.75, 1, 1.5, 2.5, 3.5, 5)
TOLERANCE_MS = 4
# The rough, model-labelled reference tells only whether a pick is on the right event.
EVENT_MS = 70
# The papers pick unfiltered traces one by one, knowing the period.
ALONE = {"corridor.shape": "none", "condition.band_hz": "none", "condition.hum_hz": "none"}
ALONE |= {"condition.despike": False, "fill.interpolate": False, "pick.arrivals": 1}
HAN = ALONE | {
    "pick.period_ms": 12.5,
    "pick.window_ms": 25,
    "pick.polarity": "positive",
    "corridor.width_ms": 75,
}


def hit_rates(seeds: int, settings: dict, **design: float) -> list[float]:
    """The share of P picks, or of S picks if there is an S, within the tolerance at each SNR."""
    config = fbpick.load_config("microseismic", settings)
    rates = []
    for snr in SNRS:
        picks = [fbpick.pick(event(snr, seed, **design).gather, config) for seed in range(seeds)]
        hits = np.abs([each.time_ms - P_MS for each in picks]) <= TOLERANCE_MS
        if "s_size" in design:
            hits &= np.abs([each.extra["time2_ms"] - S_MS for each in picks]) <= TOLERANCE_MS
        rates.append(float(hits.mean()))
    return rates


def denoising(seeds: int) -> dict[str, list[float]]:
    """Alignment within an eighth of a period, the gain in SNR, and the error of relative sizes."""
    config = fbpick.load_config(
        "microseismic", HAN | {"pick.method": "mer", "corridor.shape": "median"}
    )
    period = 12.5 / DT_MS
    rows: dict[str, list[float]] = {}
    for snr in SNRS:
        found: dict[str, list[float]] = {}
        for seed in range(seeds):
            sizes = np.random.default_rng(seed).uniform(0.6, 1.4, LEVELS)
            made = event(snr, seed, sizes=sizes)
            traces = made.gather.traces
            onsets = fbpick.pick(made.gather, config).time_ms / DT_MS
            for name in ("picks", "variance"):
                miss = (
                    alignment(traces, onsets, period, name == "variance", LEVELS)[0] - P_MS / DT_MS
                )
                hits = np.abs(miss - np.median(miss)) <= period / 8
                found.setdefault(f"aligned by {name} (%)", []).append(100 * hits.mean())
            for name in ("separate", "average"):
                signal = signal_of(traces, onsets, period, Denoising(method=name))
                gain = np.sum((traces - made.clean) ** 2) / np.sum((signal - made.clean) ** 2)
                found.setdefault(f"{name}: gain in SNR (dB)", []).append(10 * np.log10(gain))
                kept = np.linalg.norm(signal, axis=1) / sizes
                found.setdefault(f"{name}: error of relative amplitude (%)", []).append(
                    100 * kept.std() / kept.mean()
                )
        for name, values in found.items():
            rows.setdefault(name, []).append(float(np.mean(values)))
    return rows


def wong_eighth(seeds: int) -> dict[str, list[float]]:
    """The share of `wong2014` picks within an eighth of a period, on 2 ms traces."""
    offset_m = np.linspace(0, 3400, 137)
    rows = {}
    true_ms = np.hypot(25, offset_m / 2.8)
    for hz in (25, 33, 50):
        clean = synthetic.wavelet(np.arange(1200) * 2.0 - true_ms[:, None], hz)
        for noise in (0.001, 0.01, 0.03, 0.1):
            noises = np.random.default_rng(0).normal(0, noise, (seeds // 10 + 1, *clean.shape))
            times_ms = [
                fbpick.pick(fbpick.Gather(clean + each, 2.0, offset=offset_m), "wong2014").time_ms
                for each in noises
            ]
            rows.setdefault(f"{hz} Hz", []).append(
                100 * np.mean(np.abs(times_ms - true_ms) <= 125 / hz)
            )
    return rows


def wong_vibroseis() -> dict[str, list[float]]:
    """The share of `wong2014` picks on the right event: for each real record, then for all traces."""
    rows = {}
    for window_ms in (20, 60):
        hits = []
        for record in VIBROSEIS_SHOTS:
            shot = exploration_shot(record, "wong2014")
            time_ms = shot.picks(None, **{"pick.window_ms": window_ms})["time_ms"]
            rough_ms = shot.reference_ms(len(time_ms))
            hits.append((np.abs(time_ms - rough_ms) <= EVENT_MS)[np.isfinite(rough_ms)])
        rows[f"window_ms = {window_ms}"] = [each.mean() for each in (*hits, np.concatenate(hits))]
    return rows


def zhang() -> dict[str, list[float]]:
    """Mean absolute error on the field surveys, with one window of a period for both ratios."""
    rows = {}
    for name in FIELD[: len(CORE) + 3]:
        survey = field_survey(name)
        errors_ms = []
        period_ms = (
            open_survey(survey.folder / "survey.sgy", fbpick.Config())
            .resolve(fbpick.Config())
            .pick.period_ms
        )
        for shape in ("none", "refraction"):
            for method in ("er", "ier"):
                settings = {
                    "pick.method": method,
                    "corridor.shape": shape,
                    "pick.window_ms": period_ms,
                }
                errors_ms.append(
                    survey.score(survey.picks(**settings)["time_ms"])["mean_absolute_error_ms"][
                        "value"
                    ]
                )
        rows[name] = errors_ms
    return rows


def print_table(title: str, columns: tuple, rows: dict[str, list[float]], scale: float = 1) -> None:
    """A Markdown table."""
    print(f"\n| {title} | {' | '.join(map(str, columns))} |\n|---|{'--:|' * len(columns)}")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{scale * value:.1f}' for value in values)} |")


def draw(panels: dict[str, dict[str, list[float]]], path: Path) -> None:
    """Hit rate against SNR, one line for each method."""
    figure = style.new_figure(11, 4.5)
    colours = (style.BLUE, style.ORANGE, style.PINK, style.GREEN, style.RED, style.GREY, "black")
    for axes, (title, rows) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for method, colour, marker in zip(METHODS, colours, "o^sDvPX", strict=True):
            if method in rows:
                axes.plot(
                    SNRS, 100 * np.array(rows[method]), color=colour, marker=marker, label=method
                )
        axes.set(
            title=title,
            xscale="log",
            xlabel=f"SNR (peak over {downhole.NOISE_PEAK_OVER_RMS} x noise RMS)",
        )
        axes.set_xticks(SNRS, map(str, SNRS))
        axes.minorticks_off()
    figure.axes[0].set_ylabel(f"Picks within {TOLERANCE_MS} ms (%)")
    axes.legend()
    figure.savefig(path)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--picture", type=Path, default=Path("build/hit-rates.png"))
    arguments = parser.parse_args()
    seeds = arguments.seeds
    arguments.picture.parent.mkdir(parents=True, exist_ok=True)
    alone = {method: hit_rates(seeds, HAN | {"pick.method": method}) for method in METHODS[1:]}
    preset = {method: hit_rates(seeds, {"pick.method": method}) for method in METHODS}
    draw({"Alone, as published": alone, "With the microseismic preset": preset}, arguments.picture)
    more = {
        "er x amplitude": HAN | {"pick.method": "er", "pick.amplitude_power": 1},
        "er x amplitude cubed": HAN | {"pick.method": "er", "pick.amplitude_power": 3},
        "mer, median window": HAN | {"pick.method": "mer", "corridor.shape": "median"},
    }
    alone |= {name: hit_rates(seeds, settings) for name, settings in more.items()}
    preset["aic, 200 Hz"] = hit_rates(seeds, {}, hz=200)
    preset["mer, both P and S"] = hit_rates(seeds, {"pick.method": "mer"}, s_size=2)
    print_table("Alone: % within 4 ms at SNR", SNRS, alone, 100)
    print_table("Preset: % within 4 ms at SNR", SNRS, preset, 100)
    print_table("Denoising at SNR", SNRS, denoising(seeds))
    print_table(
        "wong2014: % within P/8 at noise RMS over peak",
        (0.001, 0.01, 0.03, 0.1),
        wong_eighth(seeds),
    )
    if SHARED.is_dir():
        title = f"wong2014: % within {EVENT_MS} ms on vibroseis record"
        print_table(title, (*VIBROSEIS_SHOTS, "all"), wong_vibroseis(), 100)
        print_table("Mean error (ms)", ("er", "ier", "er, corridor", "ier, corridor"), zhang())
    print(f"\nHit rate against SNR: {arguments.picture}")


if __name__ == "__main__":
    main()
