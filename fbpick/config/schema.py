"""Every setting, with its default and its rule. `configs/picking.toml` explains each one."""

from dataclasses import dataclass, field, fields, replace
from itertools import combinations, pairwise
from typing import Any, Literal

from fbpick.config.rules import (
    SWITCH,
    TEXT,
    Rule,
    choice,
    list_of,
    number,
    positive,
    setting,
    whole,
)
from fbpick.errors import ConfigError, did_you_mean
from fbpick.gather import MAX_SAMPLES
from fbpick.traces.segy_fields import (
    FORMAT_CODES,
    TRACE_HEADER_BYTES,
    TRACE_WORDS,
    WORD_TYPES,
    Word,
    parse_word,
)

Auto = Literal["auto"]
Unset = Literal["none"]
FromHeader = Literal["header"]

METHODS = ("coherent", "mer", "er", "sta-lta", "std", "ier", "aic")
GATHER_KEYS = (
    "ffid",
    "source_point",
    "ensemble",
    "channel",
    "source",
    "receiver",
    "channel_restart",
    "block",
    "file",
)
WONGS_GOOD_SNR_DB = 10.0
KILLING_FLAGS = ("dead", "non_finite", "clipped", "spike", "muted", "dc_offset")


def _moved_words(value: Any) -> tuple[tuple[str, str], ...] | None:
    try:
        places = {str(name).lower(): place for name, place in dict(value).items()}
    except (TypeError, ValueError):
        return None
    moved = []
    for name, place in sorted(places.items()):
        if name not in TRACE_WORDS:
            raise ValueError(f"No header word is called {name}.{did_you_mean(name, TRACE_WORDS)}")
        word = parse_word(name, place)
        if word is None:
            return None
        moved.append((name, f"{word.byte}:{word.type}"))
    return tuple(moved)


def _amplitude_power(value: Any) -> int | None:
    power = whole(low=0, high=3).convert(value)
    return None if power == 2 else power


def _is_band(corners: tuple[float, ...]) -> bool:
    return len(corners) == 4 and corners[0] <= corners[1] < corners[2] <= corners[3]


_MUTE = list_of(
    list_of(number(), "a pair", check=lambda pair: len(pair) == 2),
    "two or more pairs of offset in metres and time in ms, such as [[0, 5], [200, 90]], "
    "with rising offsets",
    check=lambda pairs: len(pairs) != 1 and all(a[0] < b[0] for a, b in pairwise(pairs)),
)


@dataclass(frozen=True)
class Section:
    """A table of the config. Checks and normalises its values however it was built."""

    def __post_init__(self) -> None:
        section = type(self).__name__.lower()
        for key in fields(self):
            value = getattr(self, key.name)
            try:
                vars(self)[key.name] = key.metadata["rule"].apply(value)
            except ValueError as error:
                raise ConfigError(f"{section}.{key.name} cannot be {value!r}. {error}") from None
        self.check_together()

    def check_together(self) -> None:
        """Refuse values that are possible alone but not together."""


@dataclass(frozen=True)
class Input(Section):
    """How a file is read."""

    reader: str = setting("direct", choice("direct", "segyio"))
    container: str = setting("auto", choice("auto", "segy", "su", "seg2", "segd"))
    byte_order: str = setting("auto", choice("auto", "big", "little"))
    sample_format: str = setting("auto", choice("auto", *FORMAT_CODES.values()))
    samples: int | Auto = setting("auto", whole("auto", low=1, high=MAX_SAMPLES))
    dt_ms: float | Auto = setting("auto", number("auto", low=1e-6, high=1e6))
    delay_ms: float | FromHeader = setting("header", number("header", low=-1e9, high=1e9))
    allow_cut: bool = setting(False, SWITCH)
    gather_key: tuple[str, ...] | Auto = setting(
        "auto",
        list_of(choice(*GATHER_KEYS), f"some of {', '.join(GATHER_KEYS)}", "auto", check=bool),
    )
    trace_kinds: tuple[int, ...] = setting(
        (0, 1, *range(11, 18)), list_of(whole(), "a list of trace identification codes")
    )
    exclude_channels: tuple[int, ...] = setting((), list_of(whole(), "a list of channel numbers"))
    components: str = setting("kind", choice("kind", "interleaved", "blocks", "none"))
    offsets: str = setting("auto", choice("auto", "coordinates", "header", "none"))
    length_unit: str = setting("auto", choice("auto", "m", "ft"))
    coordinate_unit: str = setting(
        "auto", choice("auto", "length", "arc-seconds", "degrees", "dms")
    )
    coordinate_scalar: int | FromHeader = setting("header", whole("header"))
    elevation_scalar: int | FromHeader = setting("header", whole("header"))
    geometry_csv: str = setting("", TEXT)
    header_bytes: tuple[tuple[str, str], ...] = setting(
        (),
        Rule(
            f'a table such as {{ffid = 17, channel = "25:int16"}}, within the first '
            f"{TRACE_HEADER_BYTES} bytes and with types {', '.join(WORD_TYPES)}",
            _moved_words,
        ),
    )
    positions: str = setting("auto", choice("auto", "checked", "header", "none"))
    sps: tuple[str, ...] = setting((), list_of(TEXT, "a list of SPS files", check=all))
    topography_csv: str = setting("", TEXT)
    source_depths: str = setting("auto", choice("auto", "header", "none"))
    stack_repeats: bool = setting(False, SWITCH)

    def words(self) -> dict[str, Word]:
        """The trace header words, at the user's bytes where they were moved."""
        moved = {name: parse_word(name, place) for name, place in self.header_bytes}
        return {name: moved.get(name) or word for name, word in TRACE_WORDS.items()}


@dataclass(frozen=True)
class Condition(Section):
    """What is done to a trace before it is picked."""

    kill: tuple[str, ...] = setting(
        ("dead", "non_finite"),
        list_of(choice(*KILLING_FLAGS), f"some of {', '.join(KILLING_FLAGS)}"),
    )
    despike: bool = setting(True, SWITCH)
    band_hz: tuple[float, ...] | Auto | Unset = setting(
        "auto", list_of(number(low=0), "four rising corners", "auto", "none", check=_is_band)
    )
    hum_hz: float | Auto | Unset = setting("auto", positive("auto", "none"))
    normalize: bool = setting(True, SWITCH)
    time_weight: bool = setting(False, SWITCH)
    taper_ms: float | Auto = setting("auto", positive("auto"))


@dataclass(frozen=True)
class Pick(Section):
    """What is picked, and by which attribute."""

    method: str = setting("coherent", choice(*METHODS))
    phase: str = setting("onset", choice("onset", "peak", "trough", "zero-crossing"))
    wavelet: str = setting("auto", choice("auto", "causal", "zero-phase"))
    polarity: str = setting("auto", choice("auto", "positive", "negative", "mixed"))
    period_ms: float | Auto = setting("auto", positive("auto"))
    window_ms: float | Auto = setting("auto", positive("auto"))
    long_window_ms: float | Auto = setting("auto", positive("auto"))
    amplitude_power: int = setting(0, Rule("0, 1 or 3", _amplitude_power))
    arrivals: int = setting(1, whole(low=1, high=9))
    side_lobe: float | Auto = setting("auto", number("auto", low=0, high=1))
    shift_ms: float = setting(0.0, number(low=-1e6, high=1e6))
    model: str = setting("", TEXT)
    reversed_shots: str = setting("auto", choice("auto", "follow", "ignore"))


_TREND = Rule(_MUTE.wanted, lambda value: _MUTE.convert(value) or None, ("auto", "none"))


@dataclass(frozen=True)
class Corridor(Section):
    """Where the arrival is looked for."""

    shape: str = setting("refraction", choice("refraction", "path", "hyperbola", "median", "none"))
    width_ms: float | Auto = setting("auto", positive("auto"))
    repick: bool = setting(True, SWITCH)
    min_time_ms: float | Unset = setting("none", number("none"))
    max_time_ms: float | Unset = setting("none", number("none"))
    min_velocity_m_s: float | Unset = setting("none", positive("none"))
    max_velocity_m_s: float | Unset = setting("none", positive("none"))
    ceiling_m_s: float | Unset = setting(8000.0, positive("none"))
    min_offset_m: float | Unset = setting("none", number("none", low=0))
    max_offset_m: float | Unset = setting("none", number("none", low=0))
    top_mute: tuple[tuple[float, float], ...] = setting((), _MUTE)
    bottom_mute: tuple[tuple[float, float], ...] = setting((), _MUTE)
    trend: tuple[tuple[float, float], ...] | Auto | Unset = setting("auto", _TREND)

    def check_together(self) -> None:
        for name in ("time_ms", "velocity_m_s", "offset_m"):
            low = getattr(self, f"min_{name}")
            high = getattr(self, f"max_{name}")
            if "none" not in (low, high) and low >= high:
                raise ConfigError(
                    f"corridor.min_{name} ({low:g}) must be less than "
                    f"corridor.max_{name} ({high:g})."
                )


@dataclass(frozen=True)
class Quality(Section):
    """Which picks are kept, and which are trusted."""

    min_snr_db: float | Unset = setting("none", number("none"))
    good_snr_db: float | Auto | Unset = setting("auto", number("auto", "none"))
    check_extrema: bool = setting(False, SWITCH)
    min_confidence: float = setting(0.75, number(low=0, high=1))
    max_confidence: float | Auto = setting("auto", number("auto", low=0, high=1))

    @property
    def low_snr_db(self) -> float:
        """The SNR under which a pick is called faint, whether or not that makes it doubtful."""
        return WONGS_GOOD_SNR_DB if isinstance(self.good_snr_db, str) else self.good_snr_db


@dataclass(frozen=True)
class Fill(Section):
    """Times that come from neighbours."""

    smooth: str = setting("none", choice("none", "doubtful", "all"))
    smooth_traces: int = setting(5, whole(low=3, high=1001))
    interpolate: bool = setting(True, SWITCH)
    max_gap_traces: int = setting(10, whole(low=1))


@dataclass(frozen=True)
class Output(Section):
    """Optional columns, and where picks go in trace headers."""

    extrema: bool = setting(False, SWITCH)
    time_byte: int = setting(237, whole(low=1, high=239))
    time_type: str = setting("int32", choice(*WORD_TYPES))
    time_unit: str = setting("us", choice("us", "ms", "s"))
    no_pick: int = setting(-(2**31), whole(high=2**32 - 1))
    snr_byte: int | Unset = setting(233, whole("none", low=1, high=239))
    flags_byte: int | Unset = setting(235, whole("none", low=1, high=239))

    def words(self) -> dict[str, Word]:
        """The header words that a run writes."""
        words = {"time": Word(self.time_byte, self.time_type)}
        if self.snr_byte != "none":
            words["snr"] = Word(self.snr_byte, "int16")
        if self.flags_byte != "none":
            words["flags"] = Word(self.flags_byte, "uint16")
        return words

    def check_together(self) -> None:
        words = self.words()
        time = words["time"]
        if time.byte + time.size - 1 > TRACE_HEADER_BYTES:
            raise ConfigError(
                f"output.time_byte = {time.byte} puts an {time.type} past the end of the trace "
                f"header. Use at most {TRACE_HEADER_BYTES + 1 - time.size}."
            )
        for (name, word), (other_name, other) in combinations(words.items(), 2):
            if word.overlaps(other):
                raise ConfigError(
                    f"output.{name}_byte ({word.byte}) and output.{other_name}_byte "
                    f'({other.byte}) overlap. Move one, or set output.{other_name}_byte = "none".'
                )
        if time.type == "float32":
            return
        span = 256**time.size
        low = 0 if time.type.startswith("u") else -span // 2
        if not low <= self.no_pick < low + span:
            raise ConfigError(
                f"output.no_pick ({self.no_pick}) does not fit output.time_type {time.type}. "
                f"Set it from {low} to {low + span - 1}."
            )
        if self.time_unit == "s":
            raise ConfigError('output.time_unit = "s" needs output.time_type = "float32".')


@dataclass(frozen=True)
class Config:
    """All settings, as read-only tables named as in the TOML file. Get one from `load_config`."""

    input: Input = field(default_factory=Input)
    condition: Condition = field(default_factory=Condition)
    pick: Pick = field(default_factory=Pick)
    corridor: Corridor = field(default_factory=Corridor)
    quality: Quality = field(default_factory=Quality)
    fill: Fill = field(default_factory=Fill)
    output: Output = field(default_factory=Output)

    def value(self, key: str) -> Any:
        """The setting for a key such as `pick.phase`."""
        section, name = key.split(".")
        return getattr(getattr(self, section), name)


def extra_columns(config: Config) -> tuple[str, ...]:
    """The optional columns of picks that the config asks for."""
    names: list[str] = []
    if config.output.extrema:
        names += ["trough_ms", "peak_ms"]
    for pair in later_columns(config):
        names += pair
    return tuple(names)


def later_columns(config: Config) -> list[tuple[str, str]]:
    """The names of the time and SNR of each arrival after the first."""
    return [(f"time{n}_ms", f"snr{n}_db") for n in range(2, config.pick.arrivals + 1)]


def as_tables(config: Config) -> dict[str, dict[str, Any]]:
    """The config as TOML tables."""
    tables = {name: dict(vars(section)) for name, section in vars(config).items()}
    tables["input"]["header_bytes"] = dict(config.input.header_bytes)
    return tables


def changed_keys(config: Config) -> dict[str, Any]:
    """The keys whose values are not the defaults."""
    keys = (f"{name}.{key}" for name, table in as_tables(config).items() for key in table)
    usual = Config()
    return {key: config.value(key) for key in keys if config.value(key) != usual.value(key)}


def updated(config: Config, values: dict[str, Any]) -> Config:
    """A copy with new values for keys such as `pick.phase`."""
    tables = as_tables(config)
    changes: dict[str, dict[str, Any]] = {}
    for dotted, value in values.items():
        section, _, key = dotted.strip().lower().partition(".")
        changed = changes.setdefault(section, {})
        if section == "input" and key.startswith("header_bytes."):
            moved = changed.setdefault("header_bytes", tables["input"]["header_bytes"])
            moved[key.partition(".")[2]] = value
        elif key in tables.get(section, ()):
            changed[key] = value
        else:
            known = [f"{name}.{key}" for name, table in tables.items() for key in table]
            misplaced = [name for name in known if name.endswith("." + (key or section))]
            hint = f" Did you mean {misplaced[0]}?" if misplaced else did_you_mean(dotted, known)
            raise ConfigError(f"unknown key {dotted}.{hint} `fbpick config` lists all keys.")
    return replace(
        config, **{name: replace(getattr(config, name), **keys) for name, keys in changes.items()}
    )
