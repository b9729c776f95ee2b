"""What a back-test says, in words and in a picture."""

from collections.abc import Mapping
from typing import Any

from reachdb.ingest.report import counted
from reachdb.ingest.request import Rule
from reachdb.ingest.workspace import Workspace
from reachdb.present.charts import Calibration, Chart, Columns

_FEW_ADOPTIONS = 30
_FAR_OFF = 1.5  # predicted over actual adoptions, or its inverse


def report_backtest(work: Workspace, backtest: dict[str, Any], *, tagged: bool) -> None:
    report = work.report
    report.backtest = backtest
    if backtest["actual"]:
        report.notes += _table(backtest)
    report.notes.append(
        f"{backtest['follow_share']:.1%} of actions follow an influence's, and "
        f"{backtest['shuffled_follow_share']:.1%} do with each item's times shuffled."
        + " The excess is a sign of influence."
        * backtest["shows_influence"]
    )
    if tagged:
        report.notes.append(
            "Each probability is that of one item under one tag. Give queries --tags or --item: with "
            "neither, they use every tag at once, and reach much further than one item would."
        )
    if not backtest["shows_influence"]:
        report.warnings.append(
            "This log cannot tell influence from shared taste: about as many actions follow an influence's "
            "when the times are shuffled. The probabilities predict who acts after whom, but seeding someone "
            "may not cause it."
        )
    if backtest["actual"] < _FEW_ADOPTIONS:
        report.warnings.append(
            f"The log is too small to test the probabilities: its held-out items have only "
            f"{counted(backtest['actual'], 'adoption')} after an influence's."
        )
    elif not 1 / _FAR_OFF < _ratio(backtest) < _FAR_OFF:
        report.warnings.append(
            f"On held-out items the probabilities predict {_ratio(backtest):.2f} times the adoptions "
            "that happened."
        )


def warn_of_counts(work: Workspace, rule: Rule, backtest: Mapping[str, Any] | None) -> None:
    warning = f"The rule {rule} counts follows and ignores the chances that came to nothing"
    if backtest and backtest["actual"]:
        warning += (
            f": on held-out items of this log it predicts {_ratio(backtest):.1f} times the adoptions that "
            f"happened ({backtest['predicted']:,.0f} against {backtest['actual']:,})"
        )
    work.report.warnings.append(f"{warning}. --prob learned fits the probabilities to the log.")


def _ratio(scores: Mapping[str, Any]) -> float:
    return scores["predicted"] / scores["actual"]


def _table(backtest: Mapping[str, Any]) -> list[str]:
    def line(name: str, scores: Mapping[str, Any], size: float | None) -> str:
        auc = "" if scores["auc"] is None else f"{scores['auc']:.3f}"
        ratio = f"{_ratio(scores):.2f}" if scores["actual"] else ""
        return f"  {name:<24}{auc:>6}{ratio:>20}{'' if size is None else f'{size:,.2f}':>15}".rstrip()

    sizes, baselines = backtest["cascades"], backtest["baselines"]
    sample = " and a sample of the nodes" if backtest["sampled"] else ""
    return [
        f"back-test, on a fifth of the items that the fit never saw{sample}: "
        f"{counted(backtest['actual'], 'adoption')} in {counted(backtest['cases'], 'case')}",
        f"  {'':<24}{'AUC':>6}{'predicted / actual':>20}{'mean cascade':>15}",
        line("learned", backtest, sizes["learned"]),
        line("wc", baselines["wc"], sizes["wc"]),
        line(f"const:{backtest['constant']:.2g}", baselines["constant"], sizes["constant"]),
        line("learned, times shuffled", backtest["shuffled"], None),
        f"  The real cascades average {sizes['actual']:,.2f} people. The simulated ones start from the same "
        f"initiators, who average {sizes['initiators']:,.2f}.",
    ]


def charts(backtest: Mapping[str, Any]) -> list[Chart]:
    bins, auc = backtest["calibration"], backtest["auc"]
    charts: list[Chart] = [
        Calibration(
            "Held-out adoptions" + ("" if auc is None else f" (AUC {auc:.3f})"),
            "predicted chance",
            "share who adopted",
            [each["predicted"] / each["cases"] for each in bins],
            [each["actual"] / each["cases"] for each in bins],
        )
    ]
    if backtest["cascades"]:
        names = ("initiators", "actual", "learned", "constant", "wc")
        sizes = [backtest["cascades"][name] for name in names]
        captions = [f"{size:,.1f}" for size in sizes]
        charts.append(
            Columns(
                "Mean cascade", "people", names, sizes, captions, ["grey", "orange", "blue", "grey", "grey"]
            )
        )
    return charts
