"""HTML and SVG elements. Whatever is not already `Markup` is escaped, so users' text stays text."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias


class Markup(str):
    """Text that is HTML already."""


Content: TypeAlias = "str | Iterable[Content] | None"


def element(name: str, *content: Content, **attributes: str | float | None) -> Markup:
    """`element("td.number", "5", data_node="a")` is `<td class="number" data-node="a">5</td>`."""
    name, *classes = name.split(".")
    values = {"class": " ".join(filter(None, classes)) or None, **attributes}
    spelt = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"'
        for key, value in values.items()
        if value is not None
    )
    return Markup(f"<{name}{spelt}>{joined(content)}</{name}>")


def joined(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(escape(content, quote=False))
    return Markup("".join(map(joined, content or ())))


def along(share: float) -> str:
    """A place or a length, as a share of whatever room there is."""
    return f"{100 * share:.2f}%"
