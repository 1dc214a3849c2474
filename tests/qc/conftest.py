import pytest

import fbpick
from fbpick.examples import synthetic


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    """A folder with a 2D survey, and its picks as line.csv, line.parquet and picked.sgy."""
    folder = tmp_path_factory.mktemp("line")
    design = synthetic.Design(shots=6, lines=1, stations=61, noise=0.012)
    synthetic.write_segy(folder / "line.sgy", (gather for gather, _ in synthetic.shots(design)))
    for name in ("line.csv", "line.parquet", "picked.sgy"):
        fbpick.run(folder / "line.sgy", folder / name)
    return folder
