"""The HTML report's account of how a result was checked, and of the commands that repeat it."""

import shlex
from collections.abc import Iterator
from typing import Any

from pemsens.core.display import Rows
from pemsens.core.records import Design, Plan, judged_figure
from pemsens.result import Result, wording
from pemsens.study.overrides import value_at
from pemsens.study.problem import Problem
from pemsens.study.toml_text import inline_toml

# The names under which the reader is told to save the study and the table of runs.
STUDY = "study.toml"
TABLE = "runs.csv"


def check_table(result: Result) -> Rows:
    """A row for each check of P_f that applies to this result."""
    sampling = result.sampling
    support = "No samples were drawn, so nothing checks P_f."
    failed_runs = None
    if sampling:
        support = (
            f"{sampling.failures:,} of {sampling.samples:,} {wording.row_noun(result)}s failed, "
            f"which count as {sampling.effective_failures or 0:,.0f} of equal weight."
        )
        if sampling.failed_runs:
            failed_runs = f"{sampling.failed_runs:,} run(s) gave no result."
    judged = judged_figure(result.failure, result.limited_data)
    doubts = ", ".join(judged.doubts) if judged else ""
    checks = {
        "Support": support,
        "Other ways of failing": sampling.ruled_out if sampling else None,
        "Numerical noise": wording.noise_note(result),
        "Surrogate": wording.surrogate_note(result),
        "From moments": wording.edgeworth_verdict(result),
        "Design point": wording.form_verdict(result),
        "Failed runs": failed_runs,
        "Doubts about P_f": f"{doubts}: see the findings." if doubts else "None was raised.",
    }
    return [(name, text) for name, text in checks.items() if text]


def is_from_table(result: Result) -> bool:
    """Whether the runs came from a user's table. Those that pemsens makes have a seed."""
    return result.archive.evidence.information.seed is None


def study_to_repeat(result: Result) -> Problem:
    """The study that the runs were made for, with its seed, and at a design's starting value."""
    evidence = result.archive.evidence
    changes: dict[str, Any] = {}
    if evidence.information.seed is not None:
        changes["sampling.seed"] = evidence.information.seed
    if result.design and result.design.start is not None:
        changes[result.design.key] = result.design.start
    return evidence.asked.problem.updated(changes)


def commands(result: Result) -> str:
    """The shell commands that repeat a result, one a line. Each reads what the last one wrote."""
    lines = []
    source = STUDY
    for verb, *options in _steps(result):
        report = f"{verb}.h5"
        lines.append(shlex.join(["pemsens", verb, source, *options, "-o", report]))
        source = report
    return "\n".join(lines)


def _steps(result: Result) -> Iterator[list[str]]:
    """Each command's verb, followed by its options."""
    evidence = result.archive.evidence
    if result.design:
        yield ["design", *_design_options(result.design, evidence.asked.problem)]
    elif is_from_table(result):
        options = [f"--{key}={value}" for key, value in evidence.information.table_options.items()]
        yield ["analyze", TABLE, *options]
    else:
        yield ["run"]
    if options := _whatif_options(result):
        yield ["whatif", *options]
    if result.plan:
        yield ["plan", *_plan_options(result.plan)]


def _design_options(design: Design, problem: Problem) -> list[str]:
    options = ["--vary", design.key]
    if design.target_index is None:
        # The value at which the stored runs were made must come first.
        first = value_at(problem.settings, design.key)
        values = dict.fromkeys([first, *(scenario.value for scenario in design.curve)])
        return [*options, f"--values={','.join(map(repr, values))}"]
    options.append(f"--target-index={design.target_index!r}")
    if design.between:
        options += ["--between", *map(repr, design.between)]
    return options


def _whatif_options(result: Result) -> list[str]:
    """The options of one what-if that does all that any number of them did. There may be none."""
    archive, whatif = result.archive, result.whatif
    changes = dict(_changes(archive.evidence.asked.problem, archive.question.problem))
    if whatif and whatif.parameter:
        changes[whatif.parameter] = [
            scenario.label if scenario.value is None else scenario.value
            for scenario in whatif.curve
        ]
    options = []
    for key, value in changes.items():
        options += ["--set", f"{key}={inline_toml(value)}"]
    if whatif and whatif.families:
        options.append("--families")
    return options


def _plan_options(plan: Plan) -> list[str]:
    given = {"--budget": plan.budget, "--target": plan.target, "--chance": plan.chance}
    if plan.value:
        given["--failure-cost"] = plan.value.failure_cost
        given["--remedy-cost"] = plan.value.remedy_cost
    options = [f"{flag}={value!r}" for flag, value in given.items() if value is not None]
    if plan.prescribed:
        options.append(f"--tests={','.join(f'{k}={one.count}' for k, one in plan.tests.items())}")
    return [f"--trust={plan.trust}", *options]


def _changes(before: Problem, after: Problem) -> Iterator[tuple[str, Any]]:
    """The dotted keys and values that turn one study into another.

    Whole tables are set, since a single key would leave its rivals to be guessed.
    """
    old, new = before.storable(), after.storable()
    for table in dict.fromkeys([*old, *new]):
        if old.get(table) == new.get(table):
            continue
        if table == "variables":
            for name, variable in new[table].items():
                if variable != old[table].get(name):
                    yield f"variables.{name}", variable
        elif table == "report":
            yield "report.quantiles", after.spec.report.quantiles
        elif table in new:
            yield table, new[table]
        else:
            yield table, type(old[table])()  # an empty one, since TOML cannot say None
