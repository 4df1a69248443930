"""The files that must stay in step with each other, and the examples in the docs."""

import ast
import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from ergosde.fingerprint import DRAWS_ITSELF
from ergosde.paper.config import PAPER_MODELS, Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LAYERS = [
    {"schemes"},
    {"model"},
    {"simulation"},
    {"graph", "answers"},
    {"laws"},
    {"distances"},
    {"estimates"},
    {"learned", "theory"},
    {"plots"},
    {"report"},
    {"study"},
    {"paper"},
    {"job"},
    {"cli", "__main__"},
]


def test_the_conda_environment_matches_pyproject():
    *packages, pip, local = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [re.sub(r"\[.*\]", "", line) for line in PROJECT["dependencies"]]
    assert packages == ["python" + PROJECT["requires-python"], *wanted]
    assert (pip, local) == ("pip", {"pip": ["-e ."]})


def test_the_lock_meets_pyproject():
    pins = re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements.lock").read_text(), re.MULTILINE)
    for wanted in map(Requirement, PROJECT["dependencies"]):
        versions = [version for name, version in pins if name == wanted.name]
        assert versions and all(version in wanted.specifier for version in versions), wanted


def test_the_config_its_schema_and_its_reference_agree():
    schema = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    assert schema == Config.model_json_schema(), "Run: make schema"
    assert yaml.safe_load((ROOT / "config/config.yaml").read_text()) == {"models": PAPER_MODELS}
    documented = re.findall(r"^\| `(\w+)`", (ROOT / "docs/config.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(Config.model_fields) and min(map(len, documented)) > 1


def test_imports_point_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    package = ROOT / "src/ergosde"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text())
        for_types = [node for node in tree.body if "if TYPE_CHECKING" in ast.unparse(node)]
        for node in set(ast.walk(tree)).difference(*map(ast.walk, for_types)):
            if isinstance(node, ast.ImportFrom):
                top, other, *_ = [*node.module.split("."), ""]
                assert top != "snakemake" or own == "cli", path
                if other == "plots" and f"{own}.{path.stem}" in DRAWS_ITSELF:
                    assert node not in tree.body, path
                elif top == "ergosde" and other in rank and other != own:
                    assert rank[other] < rank.get(own, -1) or own == "__main__", (path, other)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_examples_run(page, tmp_path, monkeypatch):
    """A YAML block that starts with its file's name is saved, and commands are dry-run."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", code)):
            Path(name[1]).write_text(code)
        elif language == "sh" and page.name != "cluster.md":
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if words[:1] == ["ergosde"]:
                    dry = ["-n", "--quiet"] if words[1] in ("run", "paper") else []
                    subprocess.run([sys.executable, "-m", *words, *dry], check=True)


def test_the_slurm_plugin_is_new_enough_for_its_profile():
    (plugin,) = map(Requirement, PROJECT["optional-dependencies"]["slurm"])
    assert "pass-command-as-script" in (ROOT / "profiles/slurm/config.yaml").read_text()
    assert "2.0.3" not in plugin.specifier and "2.1.0" in plugin.specifier
