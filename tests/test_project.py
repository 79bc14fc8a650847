"""The layering, the public names, and the commands that the manual shows."""

import ast
import re
import shlex
import shutil

import pytest
from panels import ROOT

import xtspj_cli

LAYERS = [
    *("parallel", "syntax", "files", "variables", "panel", "models", "solver", "estimators"),
    *("corrections", "inference", "report", "api", "studies", "cli"),
]


def layer(module):
    part = module.split(".")[1] if "." in module else ""
    return LAYERS.index(part) if part in LAYERS else -1


def test_each_part_imports_only_from_those_below_it():
    upward = []
    for path in (ROOT / "xtspj_cli").rglob("[!_]*.py"):
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        imports = (
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        )
        upward += [
            (path.name, node.module)
            for node in imports
            if node.module.startswith("xtspj_cli") and layer(node.module) > own
        ]
    assert upward == []


def test_the_tests_mirror_the_package():
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == {*LAYERS, "released"}


def test_every_public_name_exists():
    assert all(hasattr(xtspj_cli, name) for name in xtspj_cli.__all__)


def shown_commands():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("specs/models/*.py")]
    pages.remove(ROOT / "docs" / "example.md")  # which writes files
    text = re.sub(r"\\+\n", " ", "\n".join(page.read_text() for page in sorted(pages)))
    return re.findall(r"^(?:\$ )?xtspj (\w+ sample_data/.*)", text, re.MULTILINE)


@pytest.mark.parametrize("command", shown_commands())
def test_the_manuals_commands_run(xtspj, monkeypatch, command):
    monkeypatch.chdir(ROOT)
    done = xtspj(*shlex.split(command))
    assert (done.exit_code, bool(done.stdout)) == (0, True), done.stderr


def test_the_readme_shows_the_real_output(xtspj, monkeypatch):
    monkeypatch.chdir(ROOT)
    first, second = re.findall(r"\$ xtspj (.*?)\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    for command, output in (first, second):
        assert xtspj(*shlex.split(command)).stdout == output


@pytest.mark.parametrize("page", ["example.md", "python.md"])
def test_the_worked_examples_run(xtspj, monkeypatch, tmp_path, page):
    for folder in ("sample_data", "specs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text = re.sub(r"\\\n", " ", (ROOT / "docs" / page).read_text("utf-8"))
    for command in re.findall(r"^xtspj (.*)", text, re.MULTILINE):
        assert xtspj(*shlex.split(command)).exit_code == 0
    for command, shown in re.findall(r"^\$ xtspj (.*)\n([^`]*)", text, re.MULTILINE):
        assert xtspj(*shlex.split(command)).stdout == shown
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})
    written = {path.name for path in tmp_path.glob("*.*")}
    assert written == set(re.findall(r"\b(?:table|response)\.(?:tex|docx|xlsx|png|pdf)", text))
