"""Names that users' programs depend on. They may be added to, and never removed or changed."""

import inspect

import pytest

import pemsens
from pemsens.service.routes import create_app
from pemsens.service.settings import Settings
from pemsens_cli.main import main

FUNCTIONS = {
    "Study": (
        "variables model title constants correlations failure moments sampling regions form report "
        "modes axes observations indices tests limits loss"
    ),
    "load_study": "path changes",
    "run": "study workers scheduler journal runs progress seed budget",
    "points": "study",
    "point_estimate": "study",
    "analyze": "study runs response weight failed_value",
    "fit": "table column censored left_censored distribution failed count "
    "upper rounded_to missing cdf confidence",
    "whatif": "result changes families",
    "plan": "result budget target trust changes failure_cost remedy_cost chance tests",
    "update": "result table",
    "design": "study vary target_index target_probability values between workers scheduler "
    "journal progress seed budget",
    "save": "result path",
    "load": "path",
    "export": "result path table",
    "figures": "result inputs",
}
COMMANDS = {
    "run": "-o --output --set --workers --scheduler --runs --html --json",
    "points": "-o --output --set",
    "analyze": "--response --weight --failed-value -o --output --set --html --json",
    "show": "--json",
    "export": "-o --output --table",
    "fit": "--column --censored --left-censored --failed --count --distribution --json "
    "--upper --rounded-to --missing --cdf --confidence --plot",
    "whatif": "--set --families -o --output --html --json",
    "plan": "--budget --target --trust --failure-cost --remedy-cost --set "
    "-o --output --html --json --chance --tests --sheet",
    "update": "-o --output --html --json",
    "design": "--vary --target-index --target-probability --between --values -o --output --set "
    "--workers --scheduler --html --json",
    "init": "",
    "serve": (
        "--host --port --token --data --model --workers --time-limit --memory-limit --upload-limit"
        " --queue-limit"
    ),
}
ROUTES = {
    "/analyses": "get post",
    "/analyses/{id}": "get delete",
    "/analyses/{id}/cancel": "post",
    "/analyses/{id}/report.h5": "get",
    "/analyses/{id}/report.html": "get",
    "/analyses/{id}/whatif": "post",
    "/analyses/{id}/plan": "post",
    "/analyses/{id}/sheet.csv": "get",
    "/analyses/{id}/update": "post",
    "/analyses/{id}/design": "post",
    "/health": "get",
    "/examples": "get",
    "/models": "get",
}


def test_exported_names():
    errors = {"PemsensError", "InputError", "ModelError", "AnalysisError"}
    assert set(pemsens.__all__) == {*FUNCTIONS, *errors, "Result"}
    assert all(issubclass(getattr(pemsens, name), pemsens.PemsensError) for name in errors)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments(name):
    assert list(inspect.signature(getattr(pemsens, name)).parameters) == FUNCTIONS[name].split()


def test_flags():
    flags = {
        name: {o for p in c.params for o in p.opts if o[0] == "-"}
        for name, c in main.commands.items()
    }
    assert flags == {name: {*words.split(), "--debug"} for name, words in COMMANDS.items()}


def test_routes(tmp_path):
    paths = create_app(Settings(tmp_path)).openapi()["paths"]
    assert {path: set(methods) for path, methods in paths.items()} == {
        path: set(methods.split()) for path, methods in ROUTES.items()
    }
