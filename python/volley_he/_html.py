"""Tables for notebooks, which style them."""

import re
from collections.abc import Iterable, Sequence
from html import escape


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{_cells('th', header)}</tr></thead><tbody>{body}</tbody></table>"


def facts(text: str) -> str:
    """Takes lines as the command prints them: a name, several spaces, and a value."""
    pairs = (re.split(r" {2,}", line + "  ", maxsplit=1) for line in text.splitlines())
    rows = (
        f"<tr>{_cells('th', [name])}{_cells('td', [value.strip()])}</tr>" for name, value in pairs
    )
    return f"<table>{''.join(rows)}</table>"


def folded(title: str, body: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{body}</details>"


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f'<{tag} style="text-align:left">{escape(str(v))}</{tag}>' for v in values)
