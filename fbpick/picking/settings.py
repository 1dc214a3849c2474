"""What the stages need to know of the user's config and of the parameter table."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fbpick.config.schema import Config, updated
from fbpick.kernels.numerics import SLACK
from fbpick.picking.network.model import Model, load_model, model_path
from fbpick.picking.parameters import PARAMETERS, Parameters
from fbpick.picks import FLAG_NAMES, Flag


@dataclass(frozen=True)
class Settings:
    """A config with every `auto` resolved, and the parameters to pick with."""

    config: Config
    parameters: Parameters = field(default_factory=lambda: PARAMETERS)

    def but(self, changes: dict[str, Any]) -> "Settings":
        """These settings with some keys of the config changed."""
        return replace(self, config=updated(self.config, changes))

    def or_else(self, values: dict[str, Any]) -> "Settings":
        """These settings with values for those of the keys that are still `auto`."""
        return self.but({key: values[key] for key in values if self.config.value(key) == "auto"})

    @property
    def period_ms(self) -> float:
        """The dominant period of the first arrivals."""
        return float(self.config.pick.period_ms)

    @property
    def window_ms(self) -> float:
        """The length of the energy windows."""
        return float(self.config.pick.window_ms)

    @property
    def width_ms(self) -> float:
        """The corridor's width."""
        return float(self.config.corridor.width_ms)

    @property
    def is_zero_phase(self) -> bool:
        """Whether the wavelet is centred on its arrival time, as after vibroseis correlation."""
        return self.config.pick.wavelet == "zero-phase"

    @property
    def is_coherent(self) -> bool:
        """Whether traces are timed with their neighbours, rather than one by one."""
        return self.config.pick.method == "coherent"

    @property
    def is_tracked(self) -> bool:
        """Whether the corridor follows a path across the traces, and needs no first picks."""
        return self.config.corridor.shape in ("refraction", "path")

    @property
    def is_repicked(self) -> bool:
        """Whether the final picks are made within the corridor."""
        return self.config.corridor.shape != "none" and self.config.corridor.repick

    @property
    def has_confidence(self) -> bool:
        """Whether the timing network makes the final picks, and so gives each a confidence."""
        return self.is_coherent and self.is_repicked

    @property
    def has_shot(self) -> bool:
        """Whether times count from a shot, and grow with offset."""
        return self.config.corridor.shape not in ("path", "median")

    @property
    def shot_ms(self) -> float:
        """The time before which an arrival is unlikely."""
        return 0.0 if self.has_shot else -float("inf")

    @property
    def ceiling_m_s(self) -> float:
        """The highest apparent speed that is physical; infinite where times have no shot instant."""
        ceiling = self.config.corridor.ceiling_m_s
        return float(ceiling) if self.has_shot and ceiling != "none" else float("inf")

    @property
    def lead_ms(self) -> float:
        """How long before the arrival time its energy rises: by one lobe, if it is zero-phase."""
        return self.period_ms / 2 if self.is_zero_phase else 0.0

    @property
    def side_lobe(self) -> float:
        """A zero-phase lobe under this share of the next is passed over; 0 leaves it to the network."""
        share = self.config.pick.side_lobe
        return share if self.is_zero_phase and share != "auto" else 0.0

    @cached_property
    def model(self) -> Model:
        """The networks' weights."""
        return load_model(model_path(self.config.pick.model))

    @property
    def polarities(self) -> tuple[float, ...]:
        """The signs that the first lobe may have, or the central one of a zero-phase wavelet."""
        return {"positive": (1.0,), "negative": (-1.0,)}.get(self.config.pick.polarity, (1.0, -1.0))

    @property
    def needs_lobes(self) -> bool:
        """Whether every trace needs the times of its peak, trough and zero crossing."""
        return self.config.output.extrema or self.config.pick.phase != "onset"

    def period_in(self, step_ms: float) -> float:
        """The period in steps of `step_ms`. The limits bound kernels' work on an absurd record."""
        return min(max(round(self.period_ms / step_ms, 6), 2.0), 32.0)

    @cached_property
    def killing_flags(self) -> Flag:
        """The flags that keep a trace from being picked."""
        named = sum(1 << FLAG_NAMES.index(name) for name in set(self.config.condition.kill))
        return Flag(named) | Flag.DEAD | Flag.EXCLUDED


def whole_steps(length_ms: float, step_ms: float, least: int = 1, most: int = 1 << 21) -> int:
    """A length as the nearest count of steps, the same however the time axis is scaled."""
    return int(min(max(length_ms / step_ms + 0.5 + SLACK, least), max(most, least)))
