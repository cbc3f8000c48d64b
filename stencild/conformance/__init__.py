"""The checks that a method must pass. Only `assert_conforms` is public. See docs/plugins.md."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from stencild.conformance.checks import CHECKS
from stencild.conformance.trials import BreachError, RefusedError, Subject
from stencild.core.errors import InputError, PluginError
from stencild.plugin import Method
from stencild.plugin.registry import installed

__all__ = ["assert_conforms"]


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    check: str
    passed: bool
    detail: str

    def __str__(self) -> str:
        return f"{'pass' if self.passed else 'FAIL'}  {self.check:<12} {self.detail}"


def assert_conforms(method: str | Method, /, **options: Any) -> None:
    """Check that a method keeps the plugin contract. The checks are listed in docs/plugins.md.

    Args:
        method: An installed method's name, or a `Method`.
        **options: The method's own options.

    Raises:
        AssertionError: Some checks failed. The message lists them all.

    Example:
        >>> from stencild.conformance import assert_conforms
        >>> assert_conforms("svd", weight="uniform")
    """
    __tracebackhide__ = True
    chosen = find_method(method) if isinstance(method, str) else method
    if failures := [str(found) for found in examine(chosen, options) if not found.passed]:
        raise AssertionError("\n".join([f"Method {chosen.name!r} does not conform:", *failures]))


def find_method(name: str) -> Method:
    """An installed method. A broken plugin of this name is an error even if the name is served."""
    for info in installed().describe():
        if info.name == name and info.error:
            raise PluginError(info.error)
    return installed().get(name)


def examine(method: Method, options: Mapping[str, Any]) -> Iterator[Finding]:
    """Run each check. A case that the method refuses in its `check` is left out, and counted."""
    subject = Subject.checked(method, options)
    for name, (cases, judge) in CHECKS.items():
        passed, refusals = 0, []
        for case in cases(method):
            try:
                judge(subject, case)
                passed += 1
            except RefusedError as refusal:
                refusals.append(str(refusal))
            except (BreachError, PluginError, InputError) as error:
                yield Finding(name, False, f"{case}: {error}")
                break
        else:
            detail = f"{passed} cases"
            if refusals:
                detail += f"; it refuses {len(refusals)} more, such as: {refusals[0]}"
            yield Finding(name, passed > 0, detail)
