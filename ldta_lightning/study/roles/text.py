"""Which columns hold the text and the id, where the data layer's own rules do not tell."""

import re

from ldta_lightning.data.columns import ids
from ldta_lightning.data.columns.mapping import SeveralTexts
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.study.roles import names
from ldta_lightning.study.roles.names import is_named_like

# About a word: Thai, Japanese and Chinese have no spaces.
TOKEN = re.compile("[\u0e00-\u0e7f]{1,4}|[\u3040-\u30ff\u3400-\u9fff]{1,2}|\\S+")
_ROWS = 2000
_CHARACTERS = 2000
_DISCOUNT_OF_A_REPLY = 10


def likeliest_text(error: SeveralTexts) -> str | list[str]:
    """Choose the column with the most different runs of three words, which names, labels and stock replies lack.

    A title goes in front of it.
    """
    block = next(error.table.blocks(error.columns)).slice(0, _ROWS)

    def variety(name: str) -> tuple[float, int]:
        texts = {
            " ".join(map(str, value)) if isinstance(value, list) else str(value)
            for value in block[name].drop_null().to_pylist()
        }
        tokens = [TOKEN.findall(text[:_CHARACTERS]) for text in texts]
        runs = len({run for words in tokens for run in zip(words, words[1:], words[2:], strict=False)})
        if is_named_like(names.REPLY, name):
            return runs / _DISCOUNT_OF_A_REPLY, sum(map(len, tokens))
        return runs, sum(map(len, tokens))

    scores = {name: variety(name) for name in error.columns}
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        raise error
    for name, (runs, _) in scores.items():
        if name != best and is_named_like(names.TITLE, name) and runs > len(block) / 2:
            return [name, best]
    return best


def likeliest_id(data: Pipeline) -> str | None:
    candidates = [name for name in data.open().columns if is_named_like(names.ID, name)]
    return ids.choose(candidates, lambda name: data.columns().read([name])[name], "", False)
