"""The order of a gather's traces moves no pick."""

from dataclasses import replace

import numpy as np
import pytest

import fbpick
from fbpick.examples import synthetic
from fbpick.picking.ground_order import find_zigzags, in_ground_order
from fbpick.traces.batch import HEADER_COLUMNS, Batch, decoded

GATHER = next(synthetic.shots(synthetic.Design(lines=3, samples=450)))[0]
ORDERS = {
    "offset": np.argsort(GATHER.offset),
    "shuffled": np.random.default_rng(0).permutation(len(GATHER)),
}


def reordered(gather, order):
    headers = {name: getattr(gather, name)[order] for name in HEADER_COLUMNS}
    return replace(gather, traces=gather.traces[order], **headers)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("channel", ["kept", None, 0])
def test_a_sorted_or_shuffled_gather_gets_its_twins_picks(order, channel):
    gather, usual = reordered(GATHER, order), fbpick.pick(GATHER)
    picks = fbpick.pick(gather if channel == "kept" else replace(gather, channel=channel))
    for name in ("time_ms", "status", "flags"):
        np.testing.assert_array_equal(getattr(picks, name), getattr(usual, name)[order])


@pytest.mark.parametrize("shape", ["slanted grid", "crooked line", "line with gaps"])
def test_positions_alone_give_the_order(shape):
    along, line = np.tile(np.arange(40.0), 3) * 10, np.repeat(np.arange(3), 40)
    x, y = {
        "slanted grid": (0.8 * along - 0.6 * 25 * line, 0.6 * along + 0.8 * 25 * line),
        "crooked line": (np.arange(120.0) * 10, 150 * np.sin(np.arange(120) / 12)),
        "line with gaps": (np.cumsum(1 + 9 * (np.arange(120) % 50 == 0)), np.zeros(120)),
    }[shape]
    order = ORDERS["shuffled"][ORDERS["shuffled"] < 120]
    traces = np.arange(120.0)[order, None] * np.ones(20)
    gather = fbpick.Gather(
        traces, 1, source_x=0, source_y=0, receiver_x=x[order], receiver_y=y[order]
    )
    batch, place = in_ground_order(Batch.of(gather))
    assert decoded(batch.read(0, 120))[:, 0].tolist() == list(range(120))
    assert place.tolist() == order.tolist()


def test_a_gather_larger_than_a_piece(monkeypatch):
    monkeypatch.setattr("fbpick.picking.ground_order.piece_traces", lambda samples: 8)
    batch, _ = in_ground_order(Batch.of(reordered(GATHER, ORDERS["shuffled"])))
    np.testing.assert_array_equal(decoded(batch.read(5, 60)), GATHER.traces[5:60])


def test_zigzags_are_counted_as_the_formula_says():
    random, found = np.random.default_rng(1), np.empty(40, bool)
    xy = np.cumsum(
        [1, 0] + random.normal(size=(40, 30, 2)) * np.linspace(0, 1.5, 40)[:, None, None], 1
    )
    find_zigzags(*xy.reshape(-1, 2).T.copy(), np.arange(1200), np.arange(41) * 30, found)
    steps = np.diff(xy, axis=1)
    lengths, changes = np.sum(steps**2, axis=2), np.sum(np.diff(steps, axis=1) ** 2, axis=2)
    turns = np.sum(changes > 2 * np.minimum(lengths[:, 1:], lengths[:, :-1]), axis=1)
    assert found.tolist() == (3 * turns > 29).tolist()
    assert 0 < found.sum() < 40
