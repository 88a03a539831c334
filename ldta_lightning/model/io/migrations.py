"""From the stored forms of earlier releases to today's. Each step takes and gives plain values.

The parameters need no step: ``Parameters.restore`` has defaults for what format 1 lacks.
"""

from collections.abc import Mapping

import torch

from ldta_lightning.inference.records import padded
from ldta_lightning.model.io import files
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.parameters import stored_tree, under
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.tree import Tree


def checkpoint(old: Stored) -> None:
    """Bring a topic model's checkpoint up to date, in place."""
    ours = old[files.KEY]
    if ours["format"] == 1:
        state = old["state_dict"]
        resume = ours.pop("resume", None)
        # Such a fit did not keep the earlier documents' counts apart, so it begins again from the topics as they are.
        was_adding = old["hyper_parameters"].get("online") and state["_extra_state"]["progress"]["earlier_documents"]
        if resume and not was_adding:
            ours["resume"] = _fit_of_format_1(resume, state)
        old["hyper_parameters"] = settings_of_format_1(old["hyper_parameters"], stored_tree(under("core.", state)))
        state["_extra_state"] = extra_state(state["_extra_state"])
    ours["format"] = files.FORMAT


def settings_of_format_1(old: Mapping[str, object], tree: Tree) -> dict[str, object]:
    """Format 1 let ``tol=None`` through, and kept a ``tree`` that it had been given on loading but had not used."""
    new = dict(old)
    if "tol" in new and not new["tol"]:
        new["tol"] = 0.0
    if "tree" in new and not Settings.of({"tree": new["tree"], "num_topics": tree.num_topics}).allows(tree):
        new["tree"] = Settings(tree=tree).plain()["tree"]
    return new


def extra_state(old: Stored) -> Stored:
    """Return what a topic model's state dict holds beside the parameters."""
    if "progress" not in old:
        files.check_format(old, "the state")
        return old
    progress = old["progress"]
    documents = progress["earlier_documents"] + (progress["documents"] or progress["position"])
    record = {name: progress[name] for name in ("objectives", "updates", "smoothing", "from_seeds")}
    record["has_revisited"] = len(progress["objectives"]) > 1
    record["documents"] = documents if progress["updates"] else 0
    return {"format": files.FORMAT, "vectorizer": old["vectorizer"], "record": record}


def _fit_of_format_1(old: Stored, state: Stored) -> Stored:
    """Return an unfinished fit, which goes on by the rules that it began with."""
    progress = state["_extra_state"]["progress"]
    saved = old["em"]
    num_words, num_topics = state["core.word_topics"].shape
    statistics = saved.get("statistics")
    sample = None
    if statistics is not None:
        # The tree search's sample lay between the expected counts and the sums that follow them.
        sums = len(progress["tallies"]) + 2 * len(state["core.concentration"]) + 1 - num_topics
        counts, sample, rest = statistics.tensor_split([num_words * padded(num_topics), len(statistics) - sums])
        statistics = torch.cat([counts, rest])
    run = {
        "plan": {
            "smoothing": progress["smoothing"],
            "round_smoothing": progress["smoothing"],
            "guards_prior": False,
        },
        "place": {name: progress[name] for name in ("documents", "position", "round_start", "comparable_from")},
        "search": {name: progress[name] for name in ("periods", "period_start", "next_growth", "last_growth")}
        | {"settled": progress["tree_settled"]},
        "tally": progress["tallies"],
        "statistics": statistics,
        "sample": sample,
        "pass_counts": saved.get("pass_counts"),
        "running": saved.get("running"),
    }
    return {"corpus": old["data"], "runs": [run]}
