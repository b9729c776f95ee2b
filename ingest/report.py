"""What an ingest tells the user: what was taken for what, and what was dropped and why."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class TableReport:
    """One input. `dropped` counts rows by the reason."""

    table: str
    source: str
    rows: int
    columns: dict[str, str]
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + count

    def lines(self) -> list[str]:
        taken = [role if role == column else f"{role} = {column}" for role, column in self.columns.items()]
        dropped = [f"{reason}: {count:,}" for reason, count in self.dropped.items()]
        details = ["columns: " + ", ".join(taken), *self.notes]
        details += ["dropped " + "; ".join(dropped)] if dropped else []
        return [f"{self.table}: {counted(self.rows, 'row')} from {self.source}", *(f"  {d}" for d in details)]


@dataclass
class Report:
    tables: list[TableReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    backtest: dict[str, Any] | None = None  # of probabilities that this ingest learned

    def to_dict(self, facts: Mapping[str, Any], *, dry_run: bool) -> dict[str, Any]:
        counts = {name: facts[name] for name in ("nodes", "edges", "tags", "items")}
        totals = [counted(n, name[:-1]) for name, n in counts.items() if n or name in ("nodes", "edges")]
        lines = [
            *(line for table in self.tables for line in table.lines()),
            *self.notes,
            *(f"warning: {warning}" for warning in self.warnings),
            f"{'Dry run, nothing stored. Would hold' if dry_run else 'Stored'} {', '.join(totals)}; "
            f"probabilities by {facts['prob']}.",
        ]
        return {**counts, "prob": facts["prob"], "dry_run": dry_run, **asdict(self), "lines": lines}
