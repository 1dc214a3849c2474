"""Surveys that have reference picks, and the pickers that are scored on them."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fbpick
from fbpick.qc.score import Tally
from fbpick.survey.survey import open_survey

SHARED = Path(__file__).parent.parent.parent / "shared"
SIMULATIONS = Path(__file__).parent.parent / "build" / "simulations"
TRAINING = SIMULATIONS.with_name("training")
STAGE_ONE = TRAINING / "stage-one.npz"
CORE = ("fontaines-salees", "soda-lake-3d", "refrapy-1", "graphseg2-2019")
FIELD = (
    *CORE,
    "csiro-survey1",
    "cef-shear",
    "geostack",
    "halfmile-8bit",
    "graphseg2-2018",
    "eubabrunn",
    "hiper2-obs",
)
# Those whose reference picks are onsets.
ONSET_SURVEYS = (*CORE, "csiro-survey1", "graphseg2-2018", "eubabrunn")
# What each cross-validated model leaves out. Surveys of one publisher go together.
FOLDS = (
    ("fontaines-salees", "hiper2-obs", "yilmaz-01", "yilmaz-21", "yilmaz-40"),
    ("soda-lake-3d", "geostack", "yilmaz-02", "yilmaz-23"),
    ("refrapy-1", "csiro-survey1", "cef-shear", "halfmile-8bit", "yilmaz-04", "yilmaz-11"),
    ("graphseg2-2019", "graphseg2-2018", "eubabrunn", "yilmaz-10", "yilmaz-37", "yilmaz-25"),
)
EARTHS = ("plains", "hills", "dunes", "bedrock")
VIBROSEIS_SHOTS = (1, 2, 4, 10, 11, 21, 23, 37)
ROUGH_SHOTS = (*VIBROSEIS_SHOTS, 25, 40)
# Its reference picks are on the trough.
_PHASES = {"halfmile-8bit": "trough"}


@dataclass(frozen=True)
class Survey:
    """A folder with `survey.sgy` and `picks.csv`, and the settings that its reference implies."""

    name: str
    folder: Path
    preset: str = "picking"
    settings: dict = field(default_factory=dict)

    @property
    def path(self) -> Path:
        """The seismic file."""
        return self.folder / "survey.sgy"

    def reference_ms(self, traces: int) -> np.ndarray:
        """One time for each trace, NaN where there is none."""
        table = np.genfromtxt(self.folder / "picks.csv", delimiter=",", names=True)
        if self.name.startswith("eubabrunn"):  # the picks of its earlier shots are on a later phase
            table = table[(table["ffid"] < 20) == self.name.endswith("1-19")]
        time_ms = np.full(traces, np.nan)
        time_ms[table["trace"].astype(int)] = table["time_ms"]
        return time_ms

    def period_ms(self) -> float:
        """The period that calibration finds."""
        config = fbpick.load_config(self.preset, self.settings)
        return open_survey(self.path, config).resolve(config).pick.period_ms

    def picks(
        self,
        preset: str | None = None,
        passes: int = 1,
        guide: Path | None = None,
        **settings: object,
    ) -> np.ndarray:
        """fbpick's table, as a structured array."""
        config = fbpick.load_config(preset or self.preset, self.settings | settings)
        with tempfile.TemporaryDirectory() as folder:
            fbpick.run(
                self.path, Path(folder) / "picks.csv", config=config, passes=passes, guide=guide
            )
            rows = (Path(folder) / "picks.csv").read_text().splitlines()
        types = ["U99" if name in ("status", "flags") else float for name in rows[0].split(",")]
        return np.genfromtxt(rows, delimiter=",", names=True, dtype=types)

    def score(self, time_ms: np.ndarray, tolerances_ms: Sequence[float] = (2, 4, 5)) -> dict:
        """The figures that `fbpick compare` gives."""
        tally = Tally(tolerances_ms)
        tally.add(time_ms, self.reference_ms(len(time_ms)))
        return tally.result()


@dataclass(frozen=True)
class Shot(Survey):
    """One of the exploration shots, whose reference is rough and model-labelled."""

    record: int = 0

    @property
    def path(self) -> Path:
        """The seismic file."""
        return self.folder / f"yilmaz-{self.record:02}.sgy"

    def reference_ms(self, traces: int) -> np.ndarray:
        """One time for each trace, NaN where there is none."""
        table = np.genfromtxt(self.folder / "rough.csv", delimiter=",", names=True)
        table = table[table["record"] == self.record]
        time_ms = np.full(traces, np.nan)
        time_ms[table["trace"].astype(int)] = table["time_ms"]
        return time_ms


def fold_model(name: str) -> Path:
    """Where `make train` puts the model that left a survey out."""
    fold = next(number for number, names in enumerate(FOLDS, 1) if name in names)
    return TRAINING / f"fold-{fold}.npz"


def exploration_shot(record: int, preset: str = "picking") -> Shot:
    """One of the shared exploration shots."""
    name = f"yilmaz-{record:02}" + f", {preset}" * (preset != "picking")
    return Shot(name, SHARED / "exploration", preset, record=record)


def field_survey(name: str) -> Survey:
    """One of the shared field surveys."""
    return Survey(
        name, SHARED / "field" / name, settings={"pick.phase": _PHASES.get(name, "onset")}
    )


def simulated(tool: str, options: str = "") -> Survey:
    """A survey made by the shared `land3d` or `line2d`. It is kept in `build/` for later runs."""
    name = f"{tool} {options}".strip()
    folder = SIMULATIONS / name.replace(" --", "_").replace(" ", "-")
    if not (folder / "picks.csv").exists():
        script = SHARED / "tools" / f"{tool}.py"
        subprocess.run([sys.executable, "-B", script, folder, *options.split()], check=True)
    return Survey(name, folder)


def obspy_picks(survey: Survey, picker: str) -> np.ndarray:
    """ObsPy's `mer`, `baer` or `aic` picks, untuned, on whole traces less their mean."""
    from obspy.signal import trigger

    times_ms = []
    for gather in fbpick.read_gathers(survey.path):
        for trace, delay_ms in zip(gather.traces.astype(float), gather.delay_ms, strict=True):
            trace = trace - trace.mean()
            sample = np.nan
            if trace.any():
                trace /= np.abs(trace).max()
                if picker == "mer":
                    window = max(round(20 / gather.dt_ms), 2)
                    sample = np.argmax(trigger.modified_energy_ratio(trace, window))
                elif picker == "baer":
                    # It has no defaults. The thresholds are 7 and 12; the lengths are in samples.
                    found, _ = trigger.pk_baer(trace, 1e3 / gather.dt_ms, 20, 60, 7, 12, 10, 100)
                    sample = found if found > 1 else np.nan
                elif (peak := np.argmax(np.abs(trace))) > 4:
                    sample = 1 + np.argmin(trigger.aic_simple(trace[: peak + 1])[1:-2])
            times_ms.append(delay_ms + sample * gather.dt_ms)
    return np.array(times_ms)
