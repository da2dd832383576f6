"""`kubectl cluster-info dump` prints each container's log between its lists, with a mark before it and after it."""

import re

_OPENING = "==== START logs for container "
_START = re.compile(r"(?<![^\r\n])==== START (logs for container \S+ of pod \S+) ====")
_SIGN_OFF = re.compile(r"^Cluster info dumped to standard output\r?$", re.MULTILINE)  # by older kubectls


class LogFilter:
    def __init__(self) -> None:
        self.within = ""
        """The log that the text so far ends in."""

    def blanked(self, text: str) -> str:
        """The next piece of text, with the lines of logs left blank. It must not end within a mark, unless last."""
        kept, position = [], 0
        while position < len(text):
            if self.within:
                mark = f"==== END {self.within} ===="
                end = text.find(mark, position)
                kept.append("\n" * text.count("\n", position, len(text) if end < 0 else end))
                if end < 0:
                    break
                position, self.within = end + len(mark), ""
            elif text.find(_OPENING, position) >= 0 and (start := _START.search(text, position)):
                kept.append(text[position : start.start()])
                position, self.within = start.end(), start[1]
            else:
                kept.append(self._without_last_words(text[position:]))
                break
        return "".join(kept)

    def _without_last_words(self, text: str) -> str:
        last_line = text[text.rfind("\n") + 1 :]
        if last_line and _OPENING.startswith(last_line[: len(_OPENING)]):
            self.within = "logs"
            return text.removesuffix(last_line)
        return _SIGN_OFF.sub("", text) if "Cluster info dumped" in text else text
