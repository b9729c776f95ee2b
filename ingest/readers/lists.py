"""`@FILE` lists: one name a line."""

from pathlib import Path

from reachdb.base.errors import InputError


def read_list(path: str | Path) -> list[str]:
    try:
        text = Path(path).read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    return [line.strip() for line in text.splitlines() if line.strip()]
