"""Says how new series are unlike those that a model was fitted on."""

import warnings

from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._data.words import shown
from rstsf_gpu._method.familiar import Finding

MOST_FINDINGS = 3


def warn_if_unfamiliar(findings: list[Finding], series: InputSeries) -> None:
    if not findings:
        return
    sentences = [_sentence(finding, series) for finding in findings[:MOST_FINDINGS]]
    if rest := {finding.channel for finding in findings[MOST_FINDINGS:]}:
        sentences.append(f"The like holds in {len(rest):,} more of the channels.")
    message = (
        "The input is unlike the training data, so the results may be wrong. "
        f"{' '.join(sentences)} Check the sensor, its gain and the units."
    )
    # `warn` would show the same words only once, though the sensor stays dead.
    warnings.warn_explicit(message, UserWarning, __file__, 0, __name__)


def in_words(channel: int | None, cause: str, names: tuple[str, ...] | None) -> str:
    if channel is None:
        return cause
    return f"channel {repr(shown(names[channel])) if names else channel} {cause}"


def _sentence(finding: Finding, series: InputSeries) -> str:
    first = series.name(int(finding.series.argmax()))
    n_more = finding.series.sum() - 1
    words = in_words(finding.channel, finding.in_first or finding.kind, series.channel_names)
    return f"In {first}{f' (and {n_more:,} more)' if n_more else ''}, {words}."
