"""Rules of the design that no import contract can hold."""

import ast
import re

from pemsens.sampling.mechanisms import Mechanism
from support import ROOT

SOURCE = ROOT / "pemsens"
SUBJECTS = {"axis", "axes", "along", "series", "positions", "observed", "observations"}
SUBJECTS |= {"plausible", "has_plain_inputs"}
# Modules about the axis or the observations, the schema, and what only presents a result.
EXEMPT = re.compile(r"axis|along|series|observations|study/schema|^report/|^result/")
# These use a word in another sense: principal axes, the Edgeworth series, a plausible family.
OTHER_SENSE = re.compile(
    r"mixture|surrogate/|answer/(point_estimates|scenarios)|fitting|study/tested"
)
MOST_CONDITIONS = 15


def conditions(tree):
    """Every expression whose truth is asked, once, however many operands it has."""
    tests = []
    for node in ast.walk(tree):
        if isinstance(node, ast.If | ast.IfExp | ast.While):
            tests.append(node.test)
        elif isinstance(node, ast.comprehension):
            tests += node.ifs
        elif isinstance(node, ast.BoolOp):
            tests.append(node)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "bool":
            tests += node.args
    nested = {id(part) for test in tests for part in ast.walk(test) if part is not test}
    return [test for test in dict.fromkeys(tests) if id(test) not in nested]


def asks_about_the_subject(condition):
    match condition:
        case ast.BoolOp(values=operands):
            return any(map(asks_about_the_subject, operands))
        case (
            ast.UnaryOp(operand=operand)
            | ast.NamedExpr(value=operand)
            | ast.Compare(left=operand, comparators=[ast.Constant()])
            | ast.Call(func=ast.Name("len" | "bool"), args=[operand])
        ):
            return asks_about_the_subject(operand)
        case ast.Name(name) | ast.Attribute(attr=name):
            return name.lstrip("_") in SUBJECTS
    return False


def test_few_conditions_ask_whether_there_is_an_axis_or_an_observation():
    asking = []
    for path in sorted(SOURCE.rglob("*.py")):
        name = path.relative_to(SOURCE).as_posix()
        if not (EXEMPT.search(name) or OTHER_SENSE.search(name)):
            tests = conditions(ast.parse(path.read_text(encoding="utf-8")))
            asking += [f"{name}: {ast.unparse(t)}" for t in tests if asks_about_the_subject(t)]
    assert len(asking) <= MOST_CONDITIONS, "\n".join(asking)


def test_every_module_and_class_says_what_it_is():
    silent = []
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node):
                silent.append(f"{path.relative_to(SOURCE)} {getattr(node, 'name', '')}")
    assert not silent


def test_the_manual_says_what_each_mechanism_is_worth():
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert [mechanism.name for mechanism in Mechanism if mechanism.value not in manual] == []
