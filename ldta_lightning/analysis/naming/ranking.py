"""Ranking phrases as names for a topic: by their meaning where there is an encoder, and else by their words."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ldta_lightning.analysis.naming.phrases import Phrase
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.space import Space
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.model.protocol import Model

AND = " & "
# A proper name stands for a topic only if this share of the topic's texts have it.
_SHARE_OF_A_PROPER_NAME = 0.5
_BEST = 12
# English verbs, adverbs and nouns that say little by themselves, but are no stop words.
_LIGHT_VERBS = """let lets make makes made making ask asks asked come comes came coming go goes went going get gets got
    getting take takes took taking give gives gave say says said tell told know knew think thought want wants wanted
    need needs needed see saw look looks like use used using try tried trying do does did doing shall"""
_LIGHT_ADVERBS = "really just actually quite ago far way ways thing things lot bit"
_LIGHT_WORDS = frozenset([*_LIGHT_VERBS.split(), *_LIGHT_ADVERBS.split()])

# By words, a phrase scores uses**0.4 * sum(rank**-0.35), over the ranks of its words in the topic's label.
_POWER_OF_USES = 0.4
_POWER_OF_RANK = -0.35
_WEIGHT_OF_ANOTHER_WORD = 0.05
_WEIGHT_OF_ONE_WORD = 0.8
# A phrase that fewer of the texts use would mislead alone, and so would one ordinary word.
_SHARE_TO_STAND_ALONE = 0.4
_SHARE_OF_A_PHRASE = 0.06
_WORDS_FOR_A_SECOND = 8
_CONTRACTION = re.compile("(?i)^\\w+['’](s|re|ve|ll|m|d)$")

# By meaning, a phrase scores its cosine with the topic, less this much of its best with another topic.
_WEIGHT_OF_A_RIVAL = 0.3
_GAIN_OF_A_PAIR = 0.02
_MOST_WORDS_OF_A_SECOND = 3
_WORDS_FOR_A_SECOND_BY_MEANING = 15
# A phrase leads a name only if this share of the texts have one of its words, or if it has this cosine with the topic.
_SHARE_OF_A_COMMON_WORD = 0.15
_COSINE_OF_A_PARAPHRASE = 0.65
# A single word is a name only if this share of the texts have it and it has this lift, or if nearly all have it.
_SHARE_OF_A_WORD = 0.05
_LIFT_OF_A_WORD = 2
_SHARE_OF_NEARLY_ALL = 0.75


def without_rare_names(phrases: list[Phrase], num_texts: int) -> list[Phrase]:
    """Leave out "Air France" if few of the texts are about Air France."""
    least = _SHARE_OF_A_PROPER_NAME * num_texts
    return [phrase for phrase in phrases if not phrase.is_proper_name or len(phrase.texts) >= least]


def without_light_words(phrases: list[Phrase]) -> list[Phrase]:
    """Leave out the phrases that have nothing but words which could stand in a text on any subject."""
    return [phrase for phrase in phrases if not _LIGHT_WORDS.issuperset(phrase.words)]


def without_stray_words(phrases: list[Phrase], lifts: Mapping[str, float], num_texts: float) -> list[Phrase]:
    """Leave out the single words that few of the topic's texts have, or that other topics use nearly as much.

    An encoder finds a word such as "stupid" near a topic's meaning even if only one text in a hundred has it. A word's
    lift is its probability in the topic, over that in the corpus.
    """
    kept = []
    for phrase in phrases:
        share = len(phrase.texts) / num_texts
        is_its_own = share >= _SHARE_OF_A_WORD and lifts[phrase.words[-1]] >= _LIFT_OF_A_WORD
        if len(phrase.words) > 1 or is_its_own or share >= _SHARE_OF_NEARLY_ALL:
            kept.append(phrase)
    return kept


def common_words(phrases: list[Phrase], num_texts: float) -> set[str]:
    """Return the words that enough of a topic's texts have for a phrase with one of them to lead its name."""
    least = _SHARE_OF_A_COMMON_WORD * num_texts
    return {word for phrase in phrases if len(phrase.texts) >= least for word in phrase.words}


def by_words(phrases: list[Phrase], label: Mapping[str, float], num_texts: int) -> list[str]:
    """``label`` has the words that set a topic apart, in order, each with the share of its uses that is the topic's."""
    weights = {word: rank**_POWER_OF_RANK for rank, word in enumerate(label, 1)}

    def score(phrase: Phrase, uses: int) -> float:
        merit = uses**_POWER_OF_USES * sum(weights.get(word, _WEIGHT_OF_ANOTHER_WORD) for word in phrase.words)
        if len(phrase.words) == 1:  # A word alone is a good name only if it is the topic's own.
            merit *= _WEIGHT_OF_ONE_WORD * label[phrase.words[0]] ** 1.5
        return float(merit)

    # A rare phrase is some texts' own, however apt its words are. "Let's" and "we're" name nothing.
    apt = [
        phrase
        for phrase in phrases
        if not weights.keys().isdisjoint(phrase.words)
        and (len(phrase.words) == 1 or len(phrase.texts) >= _SHARE_OF_A_PHRASE * num_texts)
        and not _CONTRACTION.search(phrase.text)
    ]
    first_words = set(list(label)[:_WORDS_FOR_A_SECOND])
    telling = [phrase for phrase in apt if first_words.issuperset(phrase.words)]

    names = []
    for first in sorted(apt, key=lambda phrase: score(phrase, len(phrase.texts)), reverse=True)[:_BEST]:
        seconds = {
            phrase.text: score(phrase, len(phrase.texts - first.texts)) for phrase in _seconds_for(first, telling)
        }
        is_common = len(first.texts) >= _SHARE_TO_STAND_ALONE * num_texts
        is_telling = len(first.words) > 1 or first.is_proper_name
        if (is_common and is_telling) or not seconds:
            names.append(first.text)
        else:
            names.append(first.text + AND + max(seconds, key=seconds.__getitem__))
    return names


def _seconds_for(first: Phrase, phrases: Sequence[Phrase]) -> list[Phrase]:
    """Return the short phrases that have no word of the first, nor another form of one."""
    stems = {word[:4] for word in first.words}
    return [
        phrase
        for phrase in phrases
        if len(phrase.text.split()) <= _MOST_WORDS_OF_A_SECOND and stems.isdisjoint(word[:4] for word in phrase.words)
    ]


class Meanings:
    """The topics' mean embeddings, which their landmarks give, and the means to compare texts with them."""

    def __init__(self, encoder: Encoder, space: Space, topics: np.ndarray) -> None:
        self._encoder = encoder
        self._space = space
        self._width = space.projection.shape[1]
        self._topics = unit(topics[:, : self._width])  # (K, C)
        self._known: dict[str, np.ndarray] = {}

    @classmethod
    def of(cls, model: Model) -> "Meanings | None":
        """Return None if the model has no encoder that can be run."""
        landmarks = model.vectorizer.landmarks
        if landmarks is None or landmarks.encoder is None or model.core.landmarks is None:
            return None
        try:
            landmarks.encoder.embed(["a probe"])
        except LDTAError:
            return None
        return cls(landmarks.encoder, landmarks.space, model.core.landmarks[0].numpy(force=True) @ landmarks.centres)

    def _cosines(self, texts: list[str]) -> np.ndarray:
        """Return the texts' cosines with the topics, as ``(n, K)``."""
        new = [text for text in dict.fromkeys(texts) if text not in self._known]
        if new:
            points = self._space.points(self._encoder.embed(new), None)[:, : self._width]
            self._known.update(zip(new, unit(points) @ self._topics.T, strict=True))
        return np.stack([self._known[text] for text in texts])

    def _scores(self, texts: list[str], topic: int) -> np.ndarray:
        cosines = self._cosines(texts)
        rivals = np.delete(cosines, topic, axis=1).max(1, initial=0)
        return np.asarray(cosines[:, topic] - _WEIGHT_OF_A_RIVAL * rivals)

    def ranked(self, phrases: list[Phrase], topic: int, label: Sequence[str], common: set[str]) -> list[str]:
        """Return names, the best first. It may be a pair, whose second phrase has only words of the ``label``.

        The first phrase has a word that is ``common`` in the topic's texts, or is close to their meaning. Otherwise
        it would be one example, as "spicy tuna" is of a topic about all kinds of dishes.
        """
        if not phrases:
            return []
        scores = self._scores([phrase.text for phrase in phrases], topic)
        best = [phrases[place] for place in np.argsort(-scores, kind="stable")]
        is_close = self._cosines([phrase.text for phrase in best])[:, topic] >= _COSINE_OF_A_PARAPHRASE
        firsts = [phrase for phrase, close in zip(best, is_close, strict=True) if close or common & set(phrase.words)]
        if not firsts:
            return []
        names = [phrase.text for phrase in firsts[:_BEST]]
        first_words = set(label[:_WORDS_FOR_A_SECOND_BY_MEANING])
        telling = [phrase for phrase in best if first_words.issuperset(phrase.words)]
        pairs = [names[0] + AND + second.text for second in _seconds_for(firsts[0], telling)[:_BEST]]
        if pairs:
            of_pairs = self._scores(pairs, topic)
            is_better = of_pairs.max() >= self._scores(names, topic)[0] + _GAIN_OF_A_PAIR
            names.insert(0 if is_better else 1, pairs[int(of_pairs.argmax())])
        return names
