"""The architecture that docs/architecture.md describes, and the promises of start-up."""

import ast
import graphlib
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from collections import Counter

from fbpick.cli.main import cli
from fbpick.config.schema import Config, as_tables
from tests.support import ROOT, fbpick

# Each folder may import those before it. The modules at the top come first, but for the API.
LAYERS = (
    "kernels",
    "traces",
    "examples",
    "traveltime",
    "config",
    "picking",
    "denoising",
    "io",
    "tables",
    "qc",
    "survey",
    "review",
    "statics",
    "training",
    "api",
    "cli",
)


def test_imports_point_one_way():
    for path in (ROOT / "fbpick").rglob("*.py"):
        own = path.relative_to(ROOT / "fbpick").parts[0].removesuffix(".py")
        if own in LAYERS:
            allowed = LAYERS[: LAYERS.index(own) + 1]
        else:
            allowed = LAYERS if own.startswith("__") else LAYERS[:2]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fbpick."):
                layer = node.module.split(".")[1]
                assert layer in allowed or layer not in LAYERS, f"{path} imports {node.module}"


def imported_modules(node):
    """The modules that some code imports when it runs, at once or within its functions."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
        yield from (f"{node.module}.{each.name}" for each in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported_modules(child)


def import_graph():
    graph = {}
    for path in (ROOT / "fbpick").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        graph[name] = set(imported_modules(ast.parse(path.read_text())))
    return {name: (imported & graph.keys()) - {name} for name, imported in graph.items()}


def test_no_import_cycle():
    graph = import_graph()
    assert "fbpick.survey.run" in graph["fbpick.api"]
    # A cycle raises an error that lists its modules.
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_a_run_needs_nothing_of_quality_control():
    for name, imported in import_graph().items():
        if name.startswith("fbpick.survey"):
            assert not any(each.startswith("fbpick.qc") for each in imported), name


def test_no_folder_is_a_heap():
    sizes = Counter(
        path.parent for path in (ROOT / "fbpick").rglob("*.py") if not path.name.startswith("__")
    )
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}
    top = {path.stem for path in (ROOT / "fbpick").glob("[a-z]*.py")}
    assert top == {"api", "errors", "gather", "picks", "system", "version"}


def test_the_architecture_page_lists_every_folder_in_order():
    page = (ROOT / "docs/architecture.md").read_text().split("## Folders")[1].split("\n## ")[0]
    assert re.findall(r"(?m)^\| `(\w+)", page) == list(reversed(LAYERS))
    assert {path.parent.name for path in ROOT.glob("fbpick/*/__init__.py")} == {*LAYERS} - {"api"}


def defines_compiled_code(tree):
    makers = {"kernel", "serial_kernel", "helper", "leaf", "njit", "overload", "intrinsic"}
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in ast.walk(tree)}
    return bool(used & makers)


def test_kernel_modules_import_names_and_not_modules():
    """The cache's digest follows only unindented lines of the form `from fbpick.x import name`."""
    trees = {path: ast.parse(path.read_text()) for path in (ROOT / "fbpick").rglob("*.py")}
    trees = {path: tree for path, tree in trees.items() if defines_compiled_code(tree)}
    assert ROOT / "fbpick/kernels/viterbi.py" in trees
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            where, names = f"{path}: {ast.unparse(node)}", [each.name for each in node.names]
            if isinstance(node, ast.Import):
                assert not any(name.split(".")[0] == "fbpick" for name in names), where
            elif node.level or node.module.split(".")[0] == "fbpick":
                assert not node.level, where
                assert node.module.startswith("fbpick."), where
                assert node in tree.body, where
                source = importlib.import_module(node.module)
                for name in names:
                    assert hasattr(source, name), where
                    assert not inspect.ismodule(getattr(source, name)), where


def test_no_kernel_is_called_from_compiled_code():
    """A cached kernel keeps no bitcode for a caller to link with."""
    compiled = {}
    kernels = set()
    for path in (ROOT / "fbpick").rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            makers = {ast.unparse(each) for each in getattr(node, "decorator_list", [])}
            if makers & {"kernel", "serial_kernel", "helper", "leaf"}:
                compiled[path, node.name] = node
            if makers & {"kernel", "serial_kernel"}:
                kernels.add(node.name)
    assert "run_lines" in kernels
    for where, function in compiled.items():
        calls = (node for node in ast.walk(function) if isinstance(node, ast.Call))
        assert not kernels & {ast.unparse(call.func) for call in calls}, where


def test_help_imports_nothing_heavy():
    code = "import sys, fbpick.cli.main; print({'numpy', 'numba', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_options_in_the_docs_exist():
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for name, rest in re.findall(r"(?m)^fbpick (\w+)([^#\n]*)", path.read_text()):
            if name in cli.commands:
                shown = fbpick(name, "--help").stdout
                assert all(option in shown for option in re.findall(r" (--[\w-]+)", rest)), (
                    path,
                    rest,
                )


def test_the_settings_in_the_docs_exist():
    tables = as_tables(Config())
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for table, key in re.findall(rf"[` \"]({'|'.join(tables)})\.(\w+)[` =.]", path.read_text()):
            assert key in tables[table], (path, table, key)


def test_processes_that_start_together_compile_once_outside_the_install(tmp_path):
    shutil.copytree(
        ROOT / "fbpick", tmp_path / "fbpick", ignore=shutil.ignore_patterns("__pycache__")
    )
    environment = {
        **os.environ,
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    code = """
import logging, numpy
from fbpick.traces.batch import Samples, decoded
logging.basicConfig(level=logging.INFO)
assert decoded(Samples.of(numpy.ones((2, 20)))).sum() == 40"""

    def compilations(count):
        options = {"env": environment, "stderr": subprocess.PIPE, "text": True}
        processes = [
            subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(count)
        ]
        said = "".join(process.communicate()[1] for process in processes)
        assert not any(process.returncode for process in processes), said
        return said.count("Compiling")

    assert compilations(3) == 1
    assert not list((tmp_path / "fbpick").rglob("__pycache__"))
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert (compilations(1), compilations(1)) == (1, 0)
