"""Awkward names, and reading what a browser shows."""

ODD_IDS = [
    "<b>bold</b>",
    "=1+1",
    'say "hi", twice',
    "O'Neil &amp; co",
    "</title></svg><img src=x onerror=alert(1)>",
    "@handle",
    "_x0041_",
    "#N/A",
]
ODD_TAGS = ["<i>tag</i>", '=2+2,"x"']
ODD_COLUMN, ODD_VALUES = '<u>a "b"/c</u>', ["=3+3", "<s>it's</s>"]
# Elements that only a name that was taken for markup could make.
INJECTED = "img, i, u, s, body script, b:text-is('bold')"


def rows_of(page, title):
    """The text of the table under a heading, as a dict for each row. Columns without a name are left out."""
    table = (
        page.locator("section")
        .filter(has=page.get_by_role("heading", name=title, exact=True))
        .locator("table")
    )
    head, *rows = table.evaluate(
        "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return [{name: text for name, text in zip(head, row, strict=True) if name} for row in rows]


def fits(page, width):
    """Whether nothing sticks out of a window this wide."""
    page.set_viewport_size({"width": width, "height": 800})
    return page.evaluate("document.documentElement.scrollWidth") <= width
