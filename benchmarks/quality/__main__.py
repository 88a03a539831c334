"""The default fit on every corpus, at a small and a large K, beside the peers."""

import argparse
import sys

from benchmarks import protocol
from benchmarks.common import QUIET, fit, machine, show
from benchmarks.quality import cases
from benchmarks.quality.cases import Case
from benchmarks.quality.peers import peer_scores, peers_of
from benchmarks.quality.scores import Fit, Scores, score
from ldta_lightning import LDTAModule

PERPLEXITY_MARGIN = 0.01
NMI_MARGIN = 0.02
LEAST_LIVE = 0.9


def our_scores(case: Case, seeds: int) -> Scores:
    task, fits = protocol.task(case.corpus), []
    for seed in range(seeds):
        model = fit(LDTAModule(case.num_topics, seed=seed), task.train, **QUIET)
        fits.append(Fit(model.topics.numpy(), model.transform(task.train).numpy()))
    return score(fits, task)


def shortfalls(case: Case, ours: Scores, peers: dict[str, Scores]) -> list[str]:
    """Where we miss a target. The best peer is the one with the lowest perplexity; others are noted for their NMI."""
    found = []
    best = min(peers, key=lambda name: peers[name].perplexity)
    if (excess := ours.perplexity / peers[best].perplexity - 1) > PERPLEXITY_MARGIN:
        found.append(f"{case}: perplexity {excess:.1%} above {best}'s")
    for peer, scores in peers.items():
        if (gap := (scores.nmi or 0) - (ours.nmi or 0)) > NMI_MARGIN:
            found.append(f"{case}: NMI {gap:.3f} below {peer}'s" + ("" if peer == best else " (not the best peer)"))
    if ours.live < LEAST_LIVE * case.num_topics:
        found.append(f"{case}: only {ours.live:.0f} live topics")
    return found


def cells(scores: Scores) -> list[str]:
    formats = (".1f" if scores.perplexity < 100 else ".0f", ".3f", ".3f", ".0f", ".2f", "d")
    return ["" if value is None else format(value, form) for value, form in zip(scores, formats, strict=True)]


def main(chosen: list[Case], seeds: int, peer_seeds: int) -> list[str]:
    """Print the table, and give the shortfalls."""
    print(machine() + "\n")
    show("Corpus", "System", "Perplexity", "NMI", "NPMI", "Live", "Agreement", "Seeds")
    show(*["---"] * 8)
    missed = []
    for case in chosen:
        ours = our_scores(case, seeds)
        show(case, "**ours**", *cells(ours))
        peers = {peer: peer_scores(peer, case, peer_seeds) for peer in peers_of(case)}
        for peer, scores in peers.items():
            show("", peer, *cells(scores))
        missed += shortfalls(case, ours, peers)
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="*", help=f"only these of: {', '.join(cases.SIZES)}")
    parser.add_argument("--quick", action="store_true", help="fewer rows and two seeds: a few minutes")
    parser.add_argument("--peer-seeds", type=int, default=1, help="run a peer again if its kept scores have fewer")
    arguments = parser.parse_args()
    if unknown := set(arguments.corpora) - set(cases.SIZES):
        sys.exit(f"no such corpus: {', '.join(sorted(unknown))}")
    rows = cases.QUICK if arguments.quick else cases.ALL
    rows = [case for case in rows if case.corpus in (arguments.corpora or cases.SIZES)]
    short = main(rows, 2 if arguments.quick else 3, arguments.peer_seeds)
    print("\nShort of target:" if short else "\nEvery row meets its targets.", *short, sep="\n- ")
