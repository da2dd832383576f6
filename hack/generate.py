"""What `make docs` runs: it writes every file that is generated and committed."""

from collections.abc import Callable
from pathlib import Path

from hack.chart import chart_files
from hack.dashboard import dashboard_json
from hack.references import cli_page, crds_page, metrics_page

ROOT = Path(__file__).parents[1]
GENERATED: dict[str, Callable[[], str]] = {
    "docs/reference/crds.md": lambda: crds_page(ROOT / "crds"),
    "docs/reference/cli.md": cli_page,
    "docs/reference/metrics.md": metrics_page,
    "manifests/monitoring/dashboard.json": dashboard_json,
    **chart_files(dashboard_json),
}

if __name__ == "__main__":
    for path, generate in GENERATED.items():
        (ROOT / path).parent.mkdir(exist_ok=True)
        (ROOT / path).write_text(generate(), encoding="utf-8")
