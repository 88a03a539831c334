"""The largest topics."""

import numpy as np
import pandas as pd

from ldta_lightning.study.analyses.base import Analysis, Finding, Inputs, Section, Tables
from ldta_lightning.study.analyses.sentences import percent, ranking_chart

_CHARTED_TOPICS = 12


class Shares(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        shares = inputs.documents.shares
        whole = inputs.documents.whole
        largest, *others = order = np.argsort(-shares, kind="stable")[:_CHARTED_TOPICS].tolist()

        parts: list[str | int] = ["The largest topic is ", largest, f", with {percent(shares[largest])} of {whole}"]
        for joint, topic in zip((", followed by ", " and "), others, strict=False):
            parts += [joint, topic, f" ({percent(shares[topic])})"]
        parts.append(".")

        rows = pd.DataFrame({"node": order, "share": 100 * shares[order]})
        chart = ranking_chart("The largest topics", f"share of {whole}", rows, unit="%")
        return Section([Finding("Topics", parts, chart)])
