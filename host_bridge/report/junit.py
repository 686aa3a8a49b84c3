"""A validation's checks as JUnit XML, which CI services show as tests."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

from stridec.core.files.outputs import output_file
from stridec.core.quantities import printable
from stridec.host_bridge.report import Page
from stridec.host_bridge.validation import Validation

# The checks that are reported as skipped when they were not made, each with the reason.
_OPTIONAL = {"Against float": "there is no float model", "Time": "--budget was not given"}
_CASE_NAMES = {"Against float": "Accuracy", "Time": "Timing"}


def write_junit(path: Path, page: Page, result: Validation) -> None:
    """Writes each check on the `page` of a validation as a test case."""
    checks = [check for check in page.checks if check.passed is not None or check.name in _OPTIONAL]
    counts = {
        "tests": len(checks),
        "failures": sum(check.passed is False for check in checks),
        "skipped": sum(check.passed is None for check in checks),
        "errors": 0,
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {k: str(n) for k, n in counts.items()}, name=printable(page.title)
    )
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in (("measured_on", result.measured_on), ("timed_by", result.timing.source)):
        ElementTree.SubElement(properties, "property", name=name, value=printable(value))
    for kind in result.guard.faults.kinds if result.guard and result.guard.faults else ():
        flagged = f"{kind.in_time} of {kind.trials} flagged within 1 s"
        flagged += f", median {kind.median_s:.2f} s" if kind.median_s else ""
        ElementTree.SubElement(properties, "property", name=f"fault: {kind.kind}", value=flagged)
    seen: Counter[str] = Counter()
    for check in checks:
        name = _CASE_NAMES.get(check.name, check.name)
        seen[name] += 1
        if seen[name] > 1:
            name += f" {seen[name]}"
        case = ElementTree.SubElement(suite, "testcase", classname="stridec", name=name)
        if check.passed is None:
            ElementTree.SubElement(case, "skipped", message=_OPTIONAL[check.name])
        elif not check.passed:
            ElementTree.SubElement(case, "failure", message=printable(check.text))
        ElementTree.SubElement(case, "system-out").text = printable(check.text)
    ElementTree.indent(root)
    with output_file(path) as staging:
        ElementTree.ElementTree(root).write(staging, "utf-8", xml_declaration=True)
