"""Chooses an output for each input."""

import os
from collections import Counter
from pathlib import Path

from fbpick.errors import ConfigError
from fbpick.io.atomic import refuse_input_as_output, unwritable
from fbpick.survey.output.outputs import COPY_SUFFIXES, TABLE_SUFFIXES


def output_paths(inputs: list[Path], output: str | os.PathLike[str] | None) -> list[Path]:
    """`output` is a file for one input, or a folder; the current one by default."""
    path = Path(output or "")
    is_named_file = path.suffix.lower() in (*TABLE_SUFFIXES, *COPY_SUFFIXES)
    is_folder = str(output).endswith(os.sep) or os.path.isdir(path)  # noqa: PTH112
    if is_folder or (len(inputs) > 1 and not is_named_file):
        paths = [path / f"{name}.picks.csv" for name in _distinct_names(inputs)]
    elif len(inputs) == 1:
        paths = [path]
    else:
        raise ConfigError(
            f"{output}: {len(inputs)} inputs cannot share one output. Give a folder, as in "
            "-o picks/; or give the inputs' folder as the input, to pick it as one survey."
        )
    by_name: dict[str, list[Path]] = {}
    for given in inputs:
        by_name.setdefault(os.path.realpath(given), []).append(given)
    for chosen in paths:
        refuse_input_as_output(chosen, by_name.get(os.path.realpath(chosen), []))
    return paths


def make_folder(output: str | os.PathLike[str] | None, chosen: Path | None) -> None:
    """Make the output folder, if a folder is what the user named."""
    if output is not None and chosen is not None and chosen != Path(output):
        try:
            Path(output).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(Path(output), error) from None


def _distinct_names(inputs: list[Path]) -> list[str]:
    """Each input's stem, with its extension or its folders where stems would clash."""
    full = [Path(os.path.abspath(path)) for path in inputs]  # noqa: PTH100
    names = [path.stem for path in full]
    for depth in range(1, max(len(path.parts) for path in full) + 1):
        # Some file systems ignore letter case.
        counts = Counter(name.lower() for name in names)
        twins = Counter((path.parent, path.stem.lower()) for path in full)
        for index, path in enumerate(full):
            if counts[names[index].lower()] > 1:
                has_twin = twins[path.parent, path.stem.lower()] > 1
                parts = [*path.parts[1:-1][-depth:], path.name if has_twin else path.stem]
                names[index] = "_".join(parts)
    clashes = [name for name, count in Counter(map(str.lower, names)).items() if count > 1]
    if clashes:
        raise ConfigError(
            f"two inputs would both be written to {clashes[0]}.picks.csv. Rename one of them."
        )
    return names
