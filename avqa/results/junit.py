"""JUnit XML, which CI systems show as a list of tests."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree


class JunitCase(NamedTuple):
    name: str
    failures: Sequence[str]
    remarks: Sequence[str]


def write_junit(path: Path, suite_name: str, cases: Sequence[JunitCase]) -> None:
    failing = sum(bool(case.failures) for case in cases)
    counts = {"tests": str(len(cases)), "failures": str(failing), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=_text(suite_name))
    for name, failures, remarks in cases:
        case = ElementTree.SubElement(suite, "testcase", classname="avqa", name=_text(name))
        if failures:
            failure = ElementTree.SubElement(case, "failure", message=_text(failures[0]))
            failure.text = _text("\n".join(failures))
        if remarks:
            ElementTree.SubElement(case, "system-out").text = _text("\n".join(remarks))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _text(raw: str) -> str:
    """Without what XML cannot hold."""
    return re.sub("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", raw)
