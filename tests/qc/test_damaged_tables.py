"""Failed spreadsheet formulas, and damaged .sgt files."""

import random
from pathlib import Path

import numpy as np
import pytest

from fbpick.errors import InputError
from fbpick.io.text.dialect import sniff
from fbpick.io.text.text_table import text_blocks
from fbpick.tables.sgt import read_sgt

SGT = b"3 # points\n# x y\n2 50\n8 51\n14 52\n3\n# s g t valid\n1 2 .007 1\n1 3 .012 1\n3 1 .013 1\n0\n"


def times(text):
    Path("p.csv").write_text(text, encoding="utf-8")
    blocks = text_blocks(sniff(Path("p.csv"), [["time_ms"]], ""), ["ffid", "time_ms"])
    return [time for block in blocks for time in block["time_ms"].to_pylist()]


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("cell", ["#DIV/0!", "#NAME?", "#¡VALOR!", "#NV", "#####"])
def test_an_error_cell_is_no_remark(cell, separator):
    text = f"ffid,time_ms\n# a remark,3\n#1,4\n#####\n1,5\n{cell},6\n".replace(",", separator)
    with pytest.raises(InputError, match=r"line 6 has .* under ffid"):
        times(text)
    assert times(text.replace("ffid", "unused").replace(f"\n1{separator}", f"\nx{separator}")) == [
        5,
        6,
    ]


def test_a_count_that_is_too_low_drops_no_picks():
    Path("a.sgt").write_bytes(SGT.replace(b"\n3\n", b"\n2\n"))
    with pytest.raises(InputError, match="more picks than its count"):
        read_sgt(Path("a.sgt"))


def test_a_mutated_sgt_is_refused_or_sound():
    pieces = [
        b"",
        b"\n",
        b" ",
        b"#",
        b"-",
        b"\0",
        b"\xff",
        b"0",
        b"9",
        b"nan",
        b"e308",
        b" 1e308 ",
        b"z",
    ]
    rng, path, refused = random.Random(1), Path("a.sgt"), 0
    for _ in range(1500):
        data = bytearray(SGT)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 4, 30])] = rng.choice(pieces)
        path.write_bytes(data)
        try:
            sgt = read_sgt(path)
        except InputError as error:
            assert str(error).startswith("a.sgt: ")
            refused += 1
        else:
            assert np.isfinite(sgt.points[[sgt.source, sgt.receiver]]).all(), data
            assert np.isfinite(sgt.time_ms).all(), data
            assert len(sgt.time_ms) == len(sgt.source)
    assert 500 < refused < 1400
