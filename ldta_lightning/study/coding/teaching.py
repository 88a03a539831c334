"""Learning a codebook from the coded cases, and coding the rest with it."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.coding.codes import doubt_of_randomness
from ldta_lightning.analysis.coding.correction import corrected_shares
from ldta_lightning.classifying import scores
from ldta_lightning.classifying.classifier import Descriptions, RidgeClassifier, described
from ldta_lightning.classifying.kernels import Features
from ldta_lightning.classifying.storage import state_of
from ldta_lightning.common.errors import LDTAError, first_few, recording_warnings, warn
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns import categories
from ldta_lightning.data.corpus.dataset import PASSAGE, QUESTION
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.passages import embed_texts
from ldta_lightning.study.analyses.base import LEVEL
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.coding.cases import Cases
from ldta_lightning.study.coding.codebook import Codebook, decisions
from ldta_lightning.study.coding.coding import CODED_AT_RANDOM, CODED_FROM_THE_LIST, LISTED, NOT_CODED, Coding
from ldta_lightning.study.coding.given import FEWEST_CODED, MOST_CODES, GivenCodes, check_can_teach

_LISTED_CASES = 50
_MOST_VALUES_CHECKED = 20

Examples = dict[int, frozenset[str]]
"""People's codes, by the number of the case."""


class Teacher:
    """Codes a study's documents.

    Args:
        study: Its model's codebook, if it has one, is built on.
        encoder: The model's own. Without one, the classifier reads the words alone.
    """

    def __init__(self, study: Inputs, encoder: Encoder | None, cache: Cache) -> None:
        if study.documents.texts is None:
            raise LDTAError("codes are learned from text, and these documents are counts or images.")
        self._study = study
        self._encoder = encoder
        self._cache_of_vectors = cache
        self._codebook = Codebook.of(study.model)

    def apply(self) -> Coding | None:
        """Code a later file by the model's codebook alone."""
        codebook = self._codebook
        assert codebook is not None
        uses_embeddings = codebook.classifier.examples.embeddings is not None
        if uses_embeddings and self._encoder is None:
            warn("the model's codebook needs its encoder, and embeddings are off. The documents are not coded.")
            return None
        cases = Cases(self._study.documents, codebook.is_of_rows)
        probabilities = codebook.classifier.probabilities(self._features(cases.texts, uses_embeddings))
        marks = decisions(codebook.classifier, probabilities)
        return self._listing(Coding(codebook, cases, np.full(len(cases), NOT_CODED), probabilities, marks, [], None))

    def teach(self, given: GivenCodes, earlier: Coding | None) -> Coding:
        """Learn from new codes, together with those that the study has already. A case's new codes replace its old."""
        with recording_warnings() as warnings:
            cases, examples = self._joined(given, earlier)
            listed = set() if self._codebook is None else set(self._codebook.listed)
            status = np.full(len(cases), NOT_CODED)
            for case in examples:
                if cases.digests[case] in listed:
                    status[case] = CODED_FROM_THE_LIST
                else:
                    status[case] = CODED_AT_RANDOM
            coding = self._learn(cases, examples, status, given)
            doubt = self._doubt(coding)
            if doubt is not None:
                warn(doubt)
        return self._listing(replace(coding, warnings=list(dict.fromkeys(warnings)), doubt=doubt))

    def _joined(self, given: GivenCodes, earlier: Coding | None) -> tuple[Cases, Examples]:
        documents = self._study.documents
        if self._codebook is None:
            cases = Cases(documents, are_rows=given.sample is None)
            return cases, given.of_cases(cases)

        cases = Cases(documents, self._codebook.is_of_rows)
        examples = given.of_cases(cases)
        if documents.num_rows < len(documents):
            is_the_list = {cases.digests[case] for case in examples} <= set(self._codebook.listed)
            if cases.are_rows != (given.sample is None) and not (given.sample and is_the_list):
                raise LDTAError(
                    f"a column's codes are of whole rows, and a sample's are of {documents.provenance.unit}. The two "
                    "cannot be joined. Remove the earlier codes first, with --codes ''."
                )
        if earlier is None:
            return cases, examples
        return cases, {case: earlier.codes_of(case) for case in np.flatnonzero(earlier.is_coded).tolist()} | examples

    def _inherited(self, cases: Cases, examples: Examples) -> list[tuple[str, frozenset[str]]]:
        """Return the texts and codes of the codebook's examples, except those that are among the coded cases."""
        if self._codebook is None:
            return []
        classifier = self._codebook.classifier
        names = self._codebook.names
        present = {cases.texts[case] for case in examples}
        return [
            (text, frozenset(names[code] for code in np.flatnonzero(targets)))
            for text, targets in zip(classifier.examples.texts or (), classifier.targets, strict=True)
            if text not in present
        ]

    def _learn(self, cases: Cases, examples: Examples, status: np.ndarray, given: GivenCodes) -> Coding:
        earlier = self._codebook
        # The order of the keys does not depend on that of the rows.
        coded = np.array(sorted(examples, key=lambda case: cases.documents.keys[cases.firsts[case]]), int)
        inherited = self._inherited(cases, examples)
        sets = [examples[case] for case in coded] + [codes for _, codes in inherited]
        names, sets = _in_one_spelling(sets, earlier.names if earlier else [], given)
        targets = np.array([[name in codes for name in names] for codes in sets], bool)

        features = self._features(cases.texts, self._encoder is not None)
        of_examples = features.take(coded)
        if inherited:
            texts = [text for text, _ in inherited]
            of_examples = Features.concatenate([of_examples, self._features(texts, self._encoder is not None)])
        is_multilabel = bool((targets.sum(1) != 1).any())
        classifier, left_out = RidgeClassifier.fit(of_examples, targets, is_multilabel, self._descriptions(names))

        probabilities = classifier.probabilities(features)
        probabilities[coded] = left_out[: len(coded)]
        marks = decisions(classifier, probabilities)
        marks[coded] = targets[: len(coded)]
        codebook = Codebook(
            names=names,
            columns=list(dict.fromkeys([*(earlier.columns if earlier else ()), *given.columns])),
            is_of_rows=cases.are_rows,
            classifier_state=state_of(classifier),
            figures={},
            f1=0.0,
            num_coded=0,
            listed=earlier.listed if earlier else [],
        )
        coding = Coding(codebook, cases, status, probabilities.astype(np.float32), marks, [], None)
        return replace(coding, codebook=self._with_figures(coding, classifier, targets))

    def _with_figures(self, coding: Coding, classifier: RidgeClassifier, targets: np.ndarray) -> Codebook:
        """Measure the classifier on the random sample. A later file without one keeps what the coded file showed."""
        codebook = coding.codebook
        earlier = self._codebook
        if not coding.is_corrected:
            if earlier is None or earlier.names != codebook.names:
                new = [repr(name) for name in codebook.names if earlier is None or name not in earlier.names]
                raise LDTAError(
                    f"the shares of {first_few(new, 5)} need a random sample of these {coding.cases.unit}, and "
                    f"fewer than {FEWEST_CODED} such are coded. Draw one with ldta sample."
                )
            figures = earlier.figures | {"coded": targets.sum(0).tolist()}
            return replace(codebook, figures=figures, f1=earlier.f1, num_coded=earlier.num_coded)

        sample = coding.sample
        probabilities = coding.probabilities.astype(float)
        counts = scores.outcomes(decisions(classifier, probabilities[sample]), coding.marks[sample])
        by_code = scores.scores_by_class(counts)
        units = np.unique(self._study.units[coding.cases.firsts], return_inverse=True)[1]
        clusters = None if units.max() + 1 == len(units) else units
        shares = corrected_shares(probabilities, sample, coding.marks[sample], np.ones(len(units)), clusters, LEVEL)
        predicted, variance = baseline_of(probabilities, units).numpy()
        columns = {"coded": targets.sum(0), "precision": by_code["precision"], "recall": by_code["recall"], **shares}
        columns |= {"predicted": predicted, "predicted_variance": variance}
        return replace(
            codebook,
            figures={name: values.tolist() for name, values in columns.items()},
            f1=float(np.nan_to_num(scores.scores_by_class(counts.sum(1))["f1"])),
            num_coded=len(sample),
        )

    def _features(self, texts: list[str], uses_embeddings: bool) -> Features:
        if not uses_embeddings or self._encoder is None:
            return Features(texts, None, None, None)
        return Features(texts, None, embed_texts(texts, self._encoder, self._cache_of_vectors), None)

    def _descriptions(self, names: list[str]) -> Descriptions | None:
        texts = described(names, None)
        if texts is None:
            return None
        return Descriptions(texts, None if self._encoder is None else embed_texts(texts, self._encoder))

    def _doubt(self, coding: Coding) -> str | None:
        """Compare the coded cases with all, by their topics, their lengths and the columns that have a role."""
        if not coding.is_corrected:
            return None
        study = self._study
        firsts = coding.cases.firsts
        documents = study.documents
        tree = study.model.tree
        features = {
            f"the mean share of {tree.name(topic)!r}": shares
            for topic, shares in enumerate(documents.proportions[firsts].T)
        }
        features["the mean log length"] = np.log1p(documents.lengths[firsts])
        for role, values in (("time", study.time and study.time[1]), ("rating", study.ratings)):
            if values is not None:
                is_high = values[firsts] > np.nanmedian(values)
                features[f"the share with {study.roles.one_of(role)!r} above its median"] = is_high
        for column in study.roles.all_of("groups"):
            if column in study.strata and not (coding.cases.are_rows and column in (QUESTION, PASSAGE)):
                labels, places = study.strata[column]
                for place, label in enumerate(labels[:_MOST_VALUES_CHECKED]):
                    features[f"the share where {column!r} is {label!r:.40}"] = places[firsts] == place
        return doubt_of_randomness(coding.sample, np.column_stack(list(features.values())), list(features))

    def _listing(self, coding: Coding) -> Coding:
        """Mark the cases that the classifier is least sure of. The topics take turns, so that these differ."""
        cases = coding.cases
        expected_errors = np.minimum(coding.probabilities, 1 - coding.probabilities).sum(1)
        leading = cases.documents.leading[cases.firsts]
        seen = {cases.digests[case] for case in np.flatnonzero(coding.is_coded)}
        by_topic: dict[int, list[int]] = {}
        for case in np.lexsort((cases.documents.keys[cases.firsts], -expected_errors)).tolist():
            if cases.digests[case] not in seen:
                seen.add(cases.digests[case])
                by_topic.setdefault(int(leading[case]), []).append(case)
        in_turn = zip_longest(*(of_topic[:_LISTED_CASES] for of_topic in by_topic.values()))
        listed = [case for turn in in_turn for case in turn if case is not None][:_LISTED_CASES]

        status = coding.status.copy()
        status[listed] = LISTED
        codebook = coding.codebook.with_listed([cases.digests[case] for case in listed])
        return replace(coding, status=status, codebook=codebook)


def _in_one_spelling(
    sets: list[frozenset[str]], earlier_names: list[str], given: GivenCodes
) -> tuple[list[str], list[frozenset[str]]]:
    """Return the names and the sets. A code keeps its earlier spelling, and goes once no example has it any more."""
    spellings: dict[str, str] = {}
    for name in [*earlier_names, *given.names]:
        spellings.setdefault(categories.spelled(name).casefold(), name)
    sets = [frozenset(spellings[categories.spelled(code).casefold()] for code in codes) for codes in sets]
    kept = {*given.columns, *(code for codes in sets for code in codes)}
    names = [name for name in spellings.values() if name in kept]
    check_can_teach(sets)
    if len(names) > MOST_CODES:
        raise LDTAError(f"with the earlier ones there are {len(names):,} codes, and the limit is {MOST_CODES}.")
    return names, sets
