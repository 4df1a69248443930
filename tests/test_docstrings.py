"""Every example in a docstring runs, and ``help()`` is complete for every public callable."""

import ast
import doctest
import inspect
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import ergosde as es
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.laws.line.circle import CircleLaw
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.law import PlaneLaw
from ergosde.laws.stationary import law_from_dataset
from ergosde.learned.law import LearnedLaw
from ergosde.model.spec import ModelSpec
from ergosde.report.typeset import ResultTable
from ergosde.study.result import StudyResult
from ergosde.theory.constants import Constants
from ergosde.theory.report import AssumptionReport

PACKAGE = Path(es.__file__).parent
SLOW = {
    "study.result.StudyResult.describe",
    "study.result.StudyResult.write_report",
    "study.result.open_study",
}
"""The docstrings whose examples take over 3 s."""
OF_EVERY_LAW = "mean cov pdf sample plot to_dataset"
METHODS = {
    es.Model: "to_dict with_parameters drift_at diffusion_at",
    LineLaw: f"{OF_EVERY_LAW} expect cdf sf ppf moment",
    CircleLaw: "mean cov pdf",
    PlaneLaw: f"{OF_EVERY_LAW} expect marginal_pdf axes from_dataset",
    LearnedLaw: f"{OF_EVERY_LAW} logpdf marginal_pdf axes from_dataset",
    AssumptionReport: "to_dict",
    Constants: "second_moment_bound second_moment_envelope contraction_bound",
    StudyResult: "describe data plot table write_report",
    ResultTable: "to_latex to_markdown to_csv",
}
"""The methods that the docs tell users to call."""
PUBLIC = {
    **{name: getattr(es, name) for name in es.__all__ if name != "__version__"},
    **{function.__name__: function for function in (wasserstein_estimate, law_from_dataset)},
    **{
        f"{owner.__name__}.{name}": getattr(owner, name)
        for owner, names in METHODS.items()
        for name in names.split()
    },
}


def docstrings(node: ast.AST, name: str) -> Iterator[tuple[str, str, int]]:
    """The name, text and line of each docstring. Parsing finds those that decorators hide."""
    if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
        if text := ast.get_docstring(node):
            yield name, text, node.body[0].lineno - 1
        for child in node.body:
            yield from docstrings(child, f"{name}.{getattr(child, 'name', '')}")


def examples() -> Iterator[Any]:
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if ">>>" not in source:
            continue
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name, text, line in docstrings(ast.parse(source), module):
            test = doctest.DocTestParser().get_doctest(
                text, {"es": es, "np": np}, name, str(path), line
            )
            if test.examples:
                yield pytest.param(test, id=name, marks=[pytest.mark.slow] * (name in SLOW))


@pytest.mark.parametrize("test", list(examples()))
def test_the_example_runs(
    test: doctest.DocTest, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    report: list[str] = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    with warnings.catch_warnings():
        failed = runner.run(test, out=report.append).failed
    assert not failed, "".join(report)


def parameters_of(public: Any) -> set[str]:
    if isinstance(public, type) and issubclass(public, Exception):
        return set()
    function = public.func if isinstance(public, cached_property) else public
    names = set(inspect.signature(function).parameters) - {"self"}
    return names | set(ModelSpec.model_fields) if public is es.Model else names


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_names_every_parameter_and_has_an_example(name: str) -> None:
    """A parameter counts as named if it heads an entry of a section, or stands in backticks."""
    text = inspect.getdoc(PUBLIC[name]) or ""
    entries = re.findall(r"^    (\w+(?:, \w+)*): ", text, re.MULTILINE)
    named = {*", ".join(entries).split(", "), *re.findall(r"`(\w+)`", text)}
    assert not parameters_of(PUBLIC[name]) - named
    assert doctest.DocTestParser().get_examples(text)
