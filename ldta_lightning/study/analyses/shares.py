"""The largest topics."""

import numpy as np
import pandas as pd

from ldta_lightning.study.analyses.base import Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs, Parts
from ldta_lightning.study.analyses.sentences import percent, ranking_chart

_CHARTED_TOPICS = 12


class Shares(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if inputs.coding is not None:  # The codes' shares open the report instead.
            return Section()
        documents = inputs.documents
        shares = documents.shares
        whole = inputs.whole
        by_size = np.argsort(-shares, kind="stable").tolist()
        order = [topic for topic in by_size if topic not in inputs.set_aside][:_CHARTED_TOPICS]
        largest, *others = order

        noun = "topic" if order[:3] == by_size[:3] else "subject"
        parts: Parts = [f"The largest {noun} is ", largest, f", with {percent(shares[largest])} of {whole}"]
        for joint, topic in zip((", followed by ", " and "), others, strict=False):
            parts += [joint, topic, f" ({percent(shares[topic])})"]
        parts.append(f". It leads {inputs.count(largest, np.ones(len(documents), bool))} {documents.provenance.unit}.")

        rows = pd.DataFrame({"node": order, "share": 100 * shares[order]})
        chart = ranking_chart(f"The largest {noun}s", f"share of {whole}", rows, unit="%")
        return Section([Finding("Topics", parts, chart, inputs.caveat(largest))])
