import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, picked, read_table


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs_and_finds_its_presets(survey, tmp_path, source):
    copy, site = tmp_path / "checkout", tmp_path / "site"
    for name in ("fbpick", "configs"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)

    def pip(*arguments):
        options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
        subprocess.run([sys.executable, "-m", "pip", *arguments, *options], check=True)

    if source == "wheel":
        pip("wheel", copy, "--wheel-dir", tmp_path)
        requirement = next(tmp_path.glob("*.whl"))
    elif shutil.which("git"):
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
            subprocess.run([*git, *step], check=True)
        requirement = f"git+{copy.as_uri()}"
    else:
        pytest.skip("git is not installed")
    pip("install", requirement, "--target", site)
    shutil.rmtree(copy)

    environment = {**os.environ, "PYTHONPATH": str(site)}
    code = "from fbpick.config.load import presets; print(presets()['wong2014'])"
    found = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert found.startswith(str(site))
    # Each install compiles afresh, so one is spared the kernels that estimate these.
    settings = ["pick.period_ms=28", "pick.polarity=positive"] * (source == "git")
    command = [sys.executable, site / "bin" / "fbpick", "run", survey, "--config", "wong2014"]
    subprocess.run([*command, *(f"--set={each}" for each in settings)], env=environment, check=True)
    expected = picked(survey, *settings, config="wong2014")["time_ms"]
    assert read_table("survey.picks.csv")["time_ms"] == pytest.approx(expected, nan_ok=True)
