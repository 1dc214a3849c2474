import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbpick.tables.columns import csv_rows


@given(st.lists(st.integers(-(10**12), 10**12) | st.none(), min_size=1, max_size=20))
def test_numbers_are_written_as_python_writes_them(microseconds):
    values = np.array(microseconds, float).repeat(2) / 1e3
    codes = np.zeros(len(values), np.uint16)
    text = csv_rows({"time_ms": values, "offset": values, "status": codes + 1, "flags": codes + 17})
    cells = ["" if np.isnan(value) else f"{value:.3f}" for value in values]
    rows = [f"{c},{c.rstrip('0').rstrip('.')},good,low_snr|reversed" for c in cells]
    assert text.decode().splitlines() == rows


@pytest.mark.parametrize(("name", "cell"), [('a,"b".sgy', 'a,"b".sgy'), ("=1+1.sgy", "./=1+1.sgy")])
def test_file_names_stay_text(name, cell):
    text = csv_rows({"flags": np.zeros(1, np.uint16)}, name).decode()
    assert next(csv.reader(io.StringIO(text))) == ["", cell]
