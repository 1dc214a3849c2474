"""A scratch DuckDB database, which joins and groups tables of any size in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from fbpick.errors import OutputError
from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.io.scratch import no_room, scratch_folder
from fbpick.tables.pick_table import PickTable
from fbpick.traces.batch import Columns
from fbpick.traces.units import LONGEST_OFFSET_M, metres_from

# No map grid reaches this far; floats that were read as integers do.
_LARGEST_COORDINATE_M = 1e8
_PLAN = ("source_x", "source_y", "receiver_x", "receiver_y")
_LENGTHS = (*GEOMETRY_COLUMNS, "source_depth")
_SETTINGS: dict[str, Any] = {
    "memory_limit": "700MB",
    "threads": 2,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_STORAGE_ERRORS = (
    duckdb.IOException,
    duckdb.OutOfMemoryException,
    duckdb.FatalException,
    duckdb.TransactionException,  # a commit that could not be written
)


class Database:
    """Queries, with their results as NumPy columns in which NaN stands for null."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def load(self, name: str, blocks: Iterable[Any], select: str = "*") -> None:
        """Make a table from Arrow blocks, which are read as `block`."""
        for index, block in enumerate(blocks):
            self._connection.register("block", block)
            command = f"INSERT INTO {name}" if index else f"CREATE TABLE {name} AS"
            self.execute(f"{command} SELECT {select} FROM block")
            self._connection.unregister("block")

    def execute(self, command: str) -> None:
        """Run a command that has no result."""
        self._connection.execute(command).fetchall()

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        """A small result."""
        return self._connection.execute(query).fetchall()

    def row(self, query: str) -> tuple[Any, ...]:
        """The first row of a result; empty where there is none."""
        return next(iter(self.rows(f"FROM ({query}) LIMIT 1")), ())

    def first(self, query: str) -> dict[str, Any]:
        """The first row of a result by column name; empty where there is none."""
        rows = self.blocks(f"FROM ({query}) LIMIT 1").read_all().to_pylist()
        return rows[0] if rows else {}

    def blocks(self, query: str) -> Any:
        """A result as a stream of Arrow batches."""
        return pa.RecordBatchReader.from_stream(self._connection.sql(query))

    def columns(self, query: str) -> Columns:
        """A whole result."""
        return as_columns(self.blocks(query).read_all())


def as_columns(block: Any) -> Columns:
    """An Arrow table or batch as NumPy columns."""
    return {name: block[name].to_numpy(zero_copy_only=False) for name in block.schema.names}


@contextmanager
def scratch_database() -> Iterator[Database]:
    """An empty database in a temporary folder."""
    with scratch_folder() as folder:
        # DuckDB takes only UTF-8 paths, and reads ? as the start of options and \ as a separator.
        if set(folder.as_posix().encode(errors="replace")) & set(b"?\\"):
            raise OutputError(
                f"{folder.parent}: working files cannot be kept in a folder whose path has a ? or "
                "a \\, or is not UTF-8. Point TMPDIR at a folder with a plainer name."
            )
        try:
            with closing(duckdb.connect(folder / "scratch.duckdb", config=_SETTINGS)) as connection:
                database = Database(connection)
                database.execute("SET enable_progress_bar = false")
                yield database
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except _STORAGE_ERRORS as error:
            raise no_room(folder.parent, error) from None
        except (duckdb.Error, OSError) as error:
            # A failure in a streamed result keeps only its text.
            if "IO Error" in str(error) or "Out of Memory Error" in str(error):
                raise no_room(folder.parent, error) from None
            raise


def in_one_unit(
    tables: Sequence[PickTable], names: Sequence[str], metres_per_unit: float
) -> Iterator[Any]:
    """The tables' blocks with lengths in one unit, and `part`, the table's place in the list.

    Angular positions become distances east and north of the first receiver. Absurd positions,
    which a stored table may hold, become unknown.
    """
    origin = None
    for part, table in enumerate(tables):
        unit = table.config.input.coordinate_unit
        is_angular = unit not in ("auto", "length")
        factor = table.metres_per_unit / metres_per_unit
        for block in table.blocks(names):
            if factor != 1 or is_angular:
                given = as_columns(block.select([name for name in names if name in _LENGTHS]))
                lengths = {name: column * factor for name, column in given.items()}
                known = np.flatnonzero(np.isfinite(given["receiver_x"] + given["receiver_y"]))
                if is_angular and len(known):
                    if origin is None:
                        origin = (given["receiver_x"][known[0]], given["receiver_y"][known[0]])
                    for x, y in (("source_x", "source_y"), ("receiver_x", "receiver_y")):
                        east_m, north_m = metres_from(given[x], given[y], *origin, unit)
                        lengths[x] = east_m / metres_per_unit
                        lengths[y] = north_m / metres_per_unit
                block = with_columns(block, lengths)
            block = _without_absurd_positions(block, metres_per_unit)
            yield block.append_column("part", pa.array(np.full(len(block), part, np.int32)))


def with_columns(block: Any, columns: Columns) -> Any:
    """An Arrow table with some of its columns replaced. NaN becomes null."""
    for name, column in columns.items():
        place = block.column_names.index(name)
        block = block.set_column(place, name, pa.array(column, from_pandas=True))
    return block


def _without_absurd_positions(block: Any, metres_per_unit: float) -> Any:
    """Blank positions that are off any map, or far apart where the offset says otherwise."""
    given = as_columns(block.select([*_PLAN, "offset"]))
    plan = np.array([given[name] for name in _PLAN]) * metres_per_unit
    apart = np.hypot(plan[2] - plan[0], np.nan_to_num(plan[3] - plan[1]))
    is_absurd = (np.abs(plan) > _LARGEST_COORDINATE_M).any(axis=0)
    is_absurd |= (apart > LONGEST_OFFSET_M) & (apart > 2 * metres_per_unit * abs(given["offset"]))
    if not is_absurd.any():
        return block
    return with_columns(block, {name: np.where(is_absurd, np.nan, given[name]) for name in _PLAN})
