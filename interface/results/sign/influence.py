"""Warnings that a few rows decide the answer, for one sign test and for a scan."""

from collections.abc import Mapping, Sequence

from scipy.special import log_expit

from postodds.analytic.influence.decisive import DecisiveRows
from postodds.analytic.scan.influence import DecisiveSeries
from postodds.output.numbers import number, probability
from postodds.results.sign.row_names import RowNames

_SHOWN = 20
_ADVICE = "Look there for a mistyped value, in the response or in a predictor."


def named_rows(decisive: DecisiveRows, names: RowNames) -> tuple[str, ...]:
    """Return the dates of the decisive rows, or else their numbers."""
    return tuple(names.name(outlier.row) for outlier in decisive.outliers)


def of_one_test(decisive: DecisiveRows, rows: Sequence[str]) -> str:
    """Return the warning for a sign test, whose decisive rows have the names `rows`."""
    subject = "One row decides" if len(rows) == 1 else f"{len(rows)} rows decide"
    return f"{subject} the answer: {_effect(decisive, rows)}. {_ADVICE}"


def of_scan(decisive: Mapping[str, DecisiveSeries], rows: Mapping[str, Sequence[str]]) -> str:
    """Return one warning for a scan. It gives the series with the farthest rows first."""

    def farthest(name: str) -> float:
        return max(outlier.sds for outlier in decisive[name].rows.outliers)

    sentences = [f"One row, or a few, decide the answer for {len(decisive):,} series."]
    for name in sorted(decisive, key=farthest, reverse=True)[:_SHOWN]:
        series = decisive[name]
        effect = _effect(series.rows, rows[name])
        if series.listed_with and not series.listed_without:
            effect += ", and the series is no longer a discovery"
        if series.listed_without and not series.listed_with:
            effect += ", and the series becomes a discovery"
        sentences.append(f"In {name!r}, {effect}.")
    if len(decisive) > _SHOWN:
        sentences.append(f"The other {len(decisive) - _SHOWN:,} are in decisive_rows (--json).")
    return " ".join([*sentences, _ADVICE])


def _effect(decisive: DecisiveRows, rows: Sequence[str]) -> str:
    distances = _in_words([number(outlier.sds, 2) for outlier in decisive.outliers])
    verb, pronoun = ("lies", "it") if len(rows) == 1 else ("lie", "them")
    return (
        f"{_in_words(rows)} {verb} {distances} standard deviations from the fit of the other rows; "
        f"without {pronoun} P(null) goes from {_p_null(decisive.log_odds_with)} to "
        f"{_p_null(decisive.log_odds_without)}"
    )


def _p_null(log_odds: float) -> str:
    return probability(log_expit(log_odds), log_expit(-log_odds), 3)


def _in_words(items: Sequence[str]) -> str:
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"
