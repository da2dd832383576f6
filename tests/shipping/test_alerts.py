"""The alert rules, under promtool. Its cases are in tests/fixtures/alert-cases.yaml."""

import re
import shutil

import yaml

from hack.prometheus import find_tool
from tests.terminal import ROOT

ALERTS = ROOT / "manifests/monitoring/alerts.yaml"
CASES = ROOT / "tests/fixtures/alert-cases.yaml"
RULES = [rule for group in yaml.safe_load(ALERTS.read_text())["spec"]["groups"] for rule in group["rules"]]


def test_the_rules_pass_their_cases_as_the_manual_extracts_them(terminal):
    terminal.write("rules.yaml", terminal.run("sed", "1,/^spec:/d", ALERTS).stdout)
    shutil.copy(CASES, terminal.home)

    assert f"{len(RULES)} rules found" in terminal.run(find_tool("promtool"), "check", "rules", "rules.yaml").stdout
    assert "SUCCESS" in terminal.run(find_tool("promtool"), "test", "rules", CASES.name).stdout


def test_every_alert_has_a_runbook_a_case_that_fires_a_case_that_does_not_and_a_row_in_the_manual():
    checks = [check for case in yaml.safe_load(CASES.read_text())["tests"] for check in case["alert_rule_test"]]
    manual = (ROOT / "docs/monitoring.md").read_text()

    for rule in RULES:
        assert rule["annotations"]["runbook"]
        assert {"exp_alerts" in check for check in checks if check["alertname"] == rule["alert"]} == {True, False}
        assert f"| `{rule['alert']}` | {rule['labels']['severity']} |" in manual


def test_the_manuals_scrape_configuration_is_valid(terminal):
    (configuration,) = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/monitoring.md").read_text())
    terminal.write("prometheus.yaml", configuration)

    done = terminal.run(find_tool("promtool"), "check", "config", "--syntax-only", "prometheus.yaml")

    assert "SUCCESS" in done.stdout
