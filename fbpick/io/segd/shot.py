"""What a record's headers say of its shot, in the standard's fields and in the makers' own."""

import math
from dataclasses import dataclass, field
from itertools import takewhile

from fbpick.io.segd.block import Block
from fbpick.io.segd.positions import coordinate_block
from fbpick.io.segd.record import Record

_SERCEL = 0x13
_FAIRFIELD = 0x20
_SMARTSOLO = 0x61
_TEST_TYPES = (2, 4, 6)
# Revision 3's types of block.
_VIBRATOR = 0x15
_EXPLOSIVE = 0x16
_SOURCES = (_VIBRATOR, _EXPLOSIVE, 0x17, 0x18, 0x19, 0x1F)
_FIRING_TIME = 0x20
# A correlated record lasts only the listening time. One that holds the sweep too is longer.
_UNCORRELATED_MS = 10_000
_LATEST_FIRING_MS = 60_000


@dataclass
class Shot:
    """Lengths are in metres, and NaN where they are unknown."""

    line: float = 0.0
    point: float = 0.0
    index: int = 0  # from 1; 0 where the record has no line and point
    x: float = math.nan
    y: float = math.nan
    z: float = math.nan
    depth: float = 0.0
    uphole_ms: float = 0.0
    firing_ms: float = 0.0  # after the record's time zero
    is_test: bool = False
    is_vibrator: bool = False
    is_correlated: bool = False
    has_sercel_fields: bool = False
    warnings: list[str] = field(default_factory=list)


def read_shot(record: Record) -> Shot:
    """The shot of a record."""
    shot = Shot(is_test=record.general[0].high(26) in _TEST_TYPES)
    is_raw = False
    if record.revision >= 3:
        _read_source_blocks(record.general, shot)
    elif len(record.general) > 2:
        third = record.general[2]
        _read_station(third, shot)
        shot.is_vibrator = third.unsigned(15, 16) != 0  # its phase control and its type
    if _has_sercel_fields(record):
        _read_sercel(record, shot)
        is_raw = record.extended.unsigned(141, 144) in (1, 2)
    length_ms = max(each.end_ms - each.start_ms for each in record.sets)
    if shot.is_vibrator and not shot.is_correlated and (is_raw or length_ms >= _UNCORRELATED_MS):
        sign = "no correlation" if is_raw else f"a record of {length_ms / 1e3:g} s"
        shot.warnings.append(
            f"the headers give a vibrator and {sign}, which suggests uncorrelated vibroseis. That "
            "has no first break to pick: correlate it first, if it has not been."
        )
    return shot


def is_marked_nodal(record: Record) -> bool:
    """Whether a maker's own field says that this is a node's recording, and no shot."""
    first = record.general[0]
    if first.byte(17) == _SMARTSOLO:
        return first.low(24) in (1, 2)  # a receiver gather, or a continuous recording
    return first.byte(17) == _FAIRFIELD and record.extended.byte(48) == 1


def _read_station(block: Block, shot: Shot) -> None:
    shot.line = block.station(4)
    shot.point = block.station(9)
    if shot.line or shot.point:
        shot.index = max(block.byte(14), 1)


def _read_source_blocks(general: list[Block], shot: Shot) -> None:
    """Of several sources, such as the vibrators of a fleet, the first stands for the shot."""
    if len(general) > 2 and general[2].byte(29) == 1:
        shot.warnings.append(
            "its traces carry their own start times, which are not applied. Check that the picks "
            "count from the shot."
        )
    sources = [at for at in range(3, len(general)) if general[at].byte(32) in _SOURCES]
    if not sources:
        return
    source = general[sources[0]]
    _read_station(source, shot)
    shot.is_vibrator = source.byte(32) == _VIBRATOR
    if source.byte(32) == _EXPLOSIVE:
        shot.depth = source.unsigned(15, 16) / 100
    own = list(takewhile(lambda block: block.byte(32) not in _SOURCES, general[sources[0] + 1 :]))
    located = coordinate_block(own)
    if located is not None:
        shot.x = own[located].real(1, 8)
        shot.y = own[located].real(9, 16)
        shot.z = own[located].real(17, 24)
    zero_us = general[2].signed(1, 8)
    fired_us = next((block.signed(1, 8) for block in own if block.byte(32) == _FIRING_TIME), 0)
    if zero_us and fired_us:
        if abs(fired_us - zero_us) <= 1e3 * _LATEST_FIRING_MS:
            shot.firing_ms = (fired_us - zero_us) / 1e3
        else:
            shot.warnings.append("the firing time is over a minute from time zero, so is ignored.")


def _has_sercel_fields(record: Record) -> bool:
    """Other recorders use the extended header otherwise, so it must repeat the time axis."""
    if record.general[0].byte(17) != _SERCEL or record.revision >= 3:
        return False
    interval_us = record.extended.unsigned(5, 8)
    samples = record.extended.unsigned(33, 36)
    return any(
        0 < interval_us == 1e3 * each.dt_ms
        and abs(samples * each.dt_ms - (each.end_ms - each.start_ms)) <= 2 + each.dt_ms
        for each in record.sets
    )


def _read_sercel(record: Record, shot: Shot) -> None:
    fields = record.extended
    shot.has_sercel_fields = True
    shot.is_vibrator = fields.unsigned(29, 32) == 2
    shot.is_correlated = shot.is_vibrator and fields.unsigned(141, 144) in (3, 4)
    shot.uphole_ms = fields.signed(69, 72) / 1e3
    if fields.real(573, 580) or fields.real(581, 588):
        shot.x = fields.real(573, 580)
        shot.y = fields.real(581, 588)
        shot.z = fields.real(589, 592)
    delay_ms = fields.signed(81, 84)
    if delay_ms and not any(each.start_ms for each in record.sets):
        shot.warnings.append(
            f"Sercel's header gives a refraction delay of {delay_ms} ms, which is not applied. If "
            f"recording began that long after the shot, set input.delay_ms = {delay_ms}."
        )
