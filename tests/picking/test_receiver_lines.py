import numpy as np

from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.receiver_lines import mark_lines


def test_lines_begin_at_jumps_in_position():
    line, station = np.divmod(np.arange(30), 10)
    begins = np.zeros(30, bool)
    mark_lines(
        station * 5.0, line * 20.0, np.array([0, 12, 30]), PARAMETERS.lines.longest_step, begins
    )
    assert np.flatnonzero(begins).tolist() == [0, 10, 12, 20]
