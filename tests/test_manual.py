import ast
import importlib
import re
import shlex
import tomllib

import pytest

import pemsens
from pemsens.core.doubts import KINDS
from pemsens.core.examples import example_names
from pemsens.pem.schemes import SCHEMES
from support import ROOT

PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", ["tutorial.md", "commands.md"])
@pytest.mark.many_seeds
def test_commands_run(page, cli):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    assert lines
    for line in lines:
        assert cli(*shlex.split(line)[1:]).output


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_runs(page, capsys):
    exec("\n".join(blocks(page, "python")), {"__name__": "manual"})
    assert capsys.readouterr().out


def test_study_files_are_valid():
    whole, *parts = (tomllib.loads(block) for block in blocks("study-file.md", "toml"))
    assert pemsens.run(pemsens.Study(**whole)).form.converged
    for part in parts:
        alone = "axes" in part  # which has variables of its own
        assert pemsens.Study(**(part if alone else {**whole, **part})).settings


def test_every_warning_and_scheme_is_described():
    described = re.findall(
        r"`([a-z-]+)`(?=[^|\n]*\|[^|\n]*\|[^|\n]*\|$)",
        PAGES["results.md"].partition("## Warnings")[2],
        re.MULTILINE,
    )
    assert set(KINDS) == set(described)
    assert all(f"| `{name}` |" in PAGES["methods.md"] for name in SCHEMES)


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        assert all((folder / link).exists() for link in re.findall(r"\]\(([^)#:]+)[#)]", text)), (
            name
        )


def test_the_readme_leads_to_every_example_and_shows_the_domes_summary(cli):
    assert all(f"| `{name}` |" in PAGES["README.md"] for name in example_names())
    printed = cli("run", ROOT / "data" / "dome.toml").stdout
    (shown,) = blocks("README.md", "text")
    shapes = [re.sub(r"[\d,.·▁▂▃▄▅▆▇█]+| ", "", text) for text in (printed, shown)]
    assert printed[:9] == shown[:9] and shapes[0].split()[:5] == shapes[1].split()[:5]


def test_ci_calls_the_readmes_test_command():
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci" / "run").read_text()


def test_the_size_limits_are_those_of_the_code():
    """Each named limit past which input is refused stands in the table, with its present value."""
    listed = PAGES["study-file.md"].partition("## Size limits")[2]
    refusing = [
        (source, name)
        for source in (ROOT / "pemsens").rglob("*.py")
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if isinstance(node, ast.If) and isinstance(node.body[-1], ast.Raise)
        for name in re.findall(r"(?:[<>]=? )((?:MAX|MOST)_[A-Z_]+)", ast.unparse(node.test))
    ]
    assert len(refusing) > 20
    no_sizes = {"MAX_EXPANSION", "MOST_CHANGE", "MOST_UNSUPPORTED"}
    for source, name in refusing:
        module = ".".join(source.relative_to(ROOT).with_suffix("").parts)
        value = getattr(importlib.import_module(module), name)
        spellings = f"{value:,}", f"{value / 2**20:g} MiB", f"{value / 2**30:g} GiB"
        is_internal = name in no_sizes or module == "pemsens.report.tree"
        assert is_internal or any(f" {text}" in listed for text in spellings), name
