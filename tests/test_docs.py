"""The manual's examples run."""

import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

import comorbid
from support import increment, study

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_study_file(tmp_path):
    changes = {"linking.sample": 10_000}
    results = study(tmp_path, blocks("study-file.md", "toml")[0], overrides=changes).run()
    assert increment(results, "events.copd.worsen")[0] < 0
    assert not results.warnings


@pytest.mark.filterwarnings("ignore::comorbid.StudyWarning")
def test_the_uncertain_study(tmp_path):
    loaded = study(tmp_path, blocks("uncertainty.md", "toml")[0], people=500)
    assert {"trial", "prevalences"} < set(loaded.psa(110).information["parameter"])
    assert set(loaded.scenarios().scenarios["scenario"]) == {"base", "generic"}


def test_the_projection(tmp_path):
    changes = {"linking.sample": 4096}
    results = study(tmp_path, blocks("projection.md", "toml")[0], overrides=changes).project()
    fewer = results.yearly.filter(versus="none", measure="prevalent.copd.any")["value"]
    assert (fewer[:5] == 0).all() and fewer[-1] < 0


def test_the_python_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("results.md", "python")[0], {})
    assert (tmp_path / "my-results" / "summary.csv").exists()


def test_the_plugin(tmp_path, monkeypatch):
    package = tmp_path / "comorbid_gout"
    package.mkdir()
    (package / "__init__.py").write_text(blocks("plugins.md", "python")[0])
    (package / "parameters.toml").write_text(blocks("plugins.md", "toml")[0])
    monkeypatch.syspath_prepend(tmp_path)
    text = """
        population = { age = 60, life_table = 0.04 }
        diseases.gout = {}
        strategies = { none = [], drug = ["gout.allopurinol"] }
    """
    results = study(tmp_path, text, plugins=[import_module("comorbid_gout")]).run()
    del sys.modules["comorbid_gout"]  # or `comorbid new` would find the name taken
    assert increment(results, "qalys")[0] > 0
    assert increment(results, "life_years") == (0, 0)


@pytest.mark.parametrize("name", comorbid.__all__)
def test_every_public_name_exists_and_is_in_the_manual(name):
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    assert getattr(comorbid, name) is not None
    assert re.search(rf"[`.]{name}\b", manual)
