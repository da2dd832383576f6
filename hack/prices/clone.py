"""A source's files at its HEAD, read from a checkout or from a bare git directory."""

import subprocess
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path


class SourceError(Exception):
    pass


@dataclass(frozen=True)
class Clone:
    path: Path

    def read(self, file: str) -> str:
        return self._git("show", f"HEAD:{file}")

    def last_changed(self, file: str) -> date:
        if self._git("rev-parse", "--is-shallow-repository").strip() == "true":
            raise SourceError(f"{self.path} is a shallow clone, so it does not say when {file} last changed")
        seconds = self._git("log", "-1", "--format=%ct", "HEAD", "--", file)
        return datetime.fromtimestamp(int(seconds), UTC).date()

    def _git(self, *arguments: str) -> str:
        directory = self.path / ".git" if (self.path / ".git").exists() else self.path
        command = ["git", f"--git-dir={directory}", *arguments]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
        if result.returncode:
            raise SourceError(f"{self.path}: git {' '.join(arguments)} failed: {result.stderr.strip()}")
        return result.stdout
