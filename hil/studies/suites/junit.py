"""A suite's results as JUnit XML, for CI servers."""

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.results.checks.check_result import CheckResult

NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
SKIPPED = ("not applicable", "waived", "known")


def junit_xml(summary: dict[str, Any]) -> bytes:
    tests, root = summary["tests"], Element("testsuites")
    if summary["fail_on"] == "worse":
        tests = [_against_the_known(test, summary["changes"]) for test in tests]
    if lost := summary.get("changes", {}).get("lost"):
        reason = f"These had a verdict in the earlier run, and have none now: {', '.join(lost)}."
        failed = {"verdict": "fail", "reasons": [reason], "checks": [], "elapsed_s": 0}
        tests = [*tests, failed | {"name": "lost-tests"}]
    verdicts = [test["verdict"] for test in tests]
    failures, skipped = verdicts.count("fail"), sum(map(verdicts.count, SKIPPED))
    counts = {"tests": len(tests), "failures": failures, "errors": 0, "skipped": skipped}
    suite = SubElement(
        root, "testsuite", {k: str(n) for k, n in counts.items()}, name=summary["suite"]
    )
    properties = SubElement(suite, "properties")
    for key in ("version", "tuning", "controller"):
        SubElement(properties, "property", name=key, value=summary[key])
    if standard := summary["standard"]:
        SubElement(properties, "property", name="standard", value=standard["name"])
    if site := summary.get("site"):
        SubElement(properties, "property", name="site", value=site["file"])
    for waiver in summary["waivers"]:
        name, text = f"waiver {waiver['pattern']}", f"{waiver['reason']} ({waiver['effect']})"
        SubElement(properties, "property", name=name, value=text)
    for name, how in summary["adapted"].items():
        SubElement(properties, "property", name=f"adapted {name}", value=" ".join(how))
    for key, value in (summary.get("provenance") or {}).items():
        if value and key in ("made_at", "computer", "bench_sha256", "controller_sha256", "command"):
            SubElement(properties, "property", name=key, value=value)
    for test in tests:
        time_s = f"{test['elapsed_s']:.3f}"
        case = SubElement(
            suite, "testcase", classname=summary["suite"], name=test["name"], time=time_s
        )
        if test["verdict"] in SKIPPED:
            SubElement(case, "skipped", message=test["notes"][0]).text = "\n".join(test["reasons"])
        if test["verdict"] == "fail":
            SubElement(case, "failure", message=test["reasons"][0]).text = "\n".join(
                test["reasons"]
            )
        SubElement(case, "system-out").text = "\n".join(
            f"{check['verdict']}: {CheckResult(**check).describe()}" for check in test["checks"]
        )
    indent(root)
    return NOT_IN_XML.sub("?", tostring(root, "unicode", xml_declaration=True)).encode()


def _against_the_known(test: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A CI server fails a build by this file too, so it fails just what the exit status does."""
    own = (x for x in (*changes["tests"], *changes["checks"]) if x["test"] == test["name"])
    if worse := [f"{x['change'].capitalize()}: {x['text']}" for x in own if x["effect"] == "worse"]:
        return test | {"verdict": "fail", "reasons": [*worse, *test["reasons"]]}
    if test["verdict"] == "fail":
        return test | {"verdict": "known", "notes": [f"A known failure: {test['reasons'][0]}"]}
    return test
