"""What a study tells its journal at the start, and what it learns from it at the end."""

import hashlib
import secrets
from typing import Any

from pemsens.core.doubts import JOURNAL_SET_ASIDE
from pemsens.core.records import Doubt
from pemsens.execution.evaluator import FEWEST_LEFT_OVER
from pemsens.execution.journal import Journal
from pemsens.study.schema import SERIES
from pemsens.study.study import Problem

# Keys that the study has gained since the first journals were written. They enter its digest only
# where they are used, so that an older study keeps the digest that its journal holds.
ADDED_KEYS = {"modes", "when", "failed", "count", "kendall", "copula", "rotate", "freedom", *SERIES}
ADDED_KEYS |= {"shift", "largest_of", "smallest_of", "characteristic", "interpolation", "parts"}
ADDED_KEYS |= {"along", "correlation_length", "axes", "observations", "order", "indices", "source"}
ADDED_KEYS |= {
    "prior",
    "rounded_to",
    "missing",
    "specimens",
    "history",
    "records",
    "limits",
    "loss",
}


def begin(problem: Problem, journal: Journal | None) -> int:
    """Choose the seed, and record it: the study's own, or the journal's last, or a new one."""
    seed = problem.spec.sampling.seed
    if seed is None and journal:
        seed = journal.seed
    if seed is None:
        seed = secrets.randbits(31)
    if journal:
        journal.begin(seed, _study_digest(problem, seed))
    return seed


def journal_doubts(journal: Journal) -> list[Doubt]:
    """The journal's own warnings, and one for this study's stored runs that it never asked for."""
    doubts = list(journal.doubts)
    if len(unused := journal.left_over()) >= FEWEST_LEFT_OVER:
        why = "other versions of the libraries, or of pemsens, chose other points"
        doubts.append(JOURNAL_SET_ASIDE(count=len(unused), place="the journal", why=why))
    return doubts


def _study_digest(problem: Problem, seed: int) -> str:
    """A digest of the settings that decide the points. Journals hold it: never change it."""

    def without_unused(tree: Any) -> Any:
        if isinstance(tree, list):
            return [without_unused(item) for item in tree]
        if not isinstance(tree, dict):
            return tree
        unused = {key for key in ADDED_KEYS if tree.get(key) in (None, {}, [])}
        return {key: without_unused(value) for key, value in tree.items() if key not in unused}

    ignored: Any = dict.fromkeys(("title", "report", "regions", "model", "tests"), True)
    spec = problem.spec.model_dump(
        exclude=ignored | {"failure": {"target_index", "judge_by", "confidence"}}
    )
    expression = problem.spec.model and problem.spec.model.expression
    return hashlib.sha256(ascii((without_unused(spec), expression, seed)).encode()).hexdigest()[:12]
