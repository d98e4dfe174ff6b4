"""Progress as one line of a terminal, or as a bar in a notebook."""

import html
import shutil
import sys
import time
from typing import Any

BAR_CELLS = 20


class Progress:
    """With `shows=None` it appears in a terminal or a notebook, and nowhere else."""

    def __init__(self, shows: bool | None) -> None:
        self._in_notebook = shows is not False and _is_notebook()
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._in_terminal = not self._in_notebook and (is_terminal if shows is None else shows)
        self._message = ""
        self._counted = ""
        self._share: float | None = None
        #: The activity, and its first count above zero with its time.
        self._pace: tuple[str, int, float] | None = None
        self._line_length = 0
        self._display: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.clear_line()
        if self._display is not None:
            self._display.update({"text/html": "", "text/plain": ""}, raw=True)

    def say(self, message: str) -> None:
        self._message = message
        self._draw()

    def count(self, activity: str, done: int, total: int) -> None:
        self._share = done / total
        self._counted = f"{activity} {done:,}/{total:,} images"
        if self._pace is None or self._pace[0] != activity or self._pace[1] == 0:
            self._pace = (activity, done, time.monotonic())
        elif done > self._pace[1]:
            _, first, since = self._pace
            seconds = round((time.monotonic() - since) * (total - done) / (done - first))
            self._counted += f", {seconds // 60}:{seconds % 60:02} left"
        self._message = ""
        self._draw()

    def clear_line(self) -> None:
        if self._line_length:
            print("\r" + " " * self._line_length, end="\r", file=sys.stderr, flush=True)
            self._line_length = 0

    def _draw(self) -> None:
        text = "; ".join(part for part in (self._counted, self._message) if part)
        if self._in_notebook:
            self._draw_in_notebook(text)
        elif self._in_terminal:
            if self._share is not None:
                text = f"[{'=' * int(self._share * BAR_CELLS):{BAR_CELLS}}] {text}"
            line = text[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(self._line_length), end="", file=sys.stderr, flush=True)
            self._line_length = len(line)

    def _draw_in_notebook(self, text: str) -> None:
        value = "" if self._share is None else f' value="{self._share:.3f}"'
        shown = {
            "text/html": f"<progress{value}></progress> {html.escape(text)}",
            "text/plain": text,
        }
        if self._display is None:
            from IPython.display import display

            self._display = display(shown, raw=True, display_id=True)
        else:
            self._display.update(shown, raw=True)


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
