"""Recognising replies that say only that there is nothing to say, such as "No comment" or "Keine Angabe".

A stock reply is made of the phrases below and of nothing else. So "Nothing, thanks" is one, and "Nothing, the crew
were lovely" is an answer.
"""

from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_LONGEST_REPLY = 80

# Each of these is a stock reply by itself.
_REPLIES = {
    "en": """nothing, none, no, nope, nah, nil, na, n/a, n.a., null, nan, idk, unsure, unknown, unanswered, skipped,
        blank, left blank, not applicable, not answered, not provided, not stated, not specified, not given, not sure,
        not really, not much, not a lot, not a thing, not at this time, not at the moment, not that I can think of,
        did not answer, didn't answer, did not respond, declined to answer, respondent skipped this question,
        question skipped, no comment, no comments, no answer, no response, no opinion, no idea, no suggestion,
        no suggestions, no remarks, no feedback, no text, no further comment, no further comments, no other comments,
        no additional comments, no more comments, don't know, do not know, dunno, can't think of anything,
        cannot think of anything, couldn't think of anything, can't think of any, cannot think of any, can't think,
        can't say, don't think so, don't have any, prefer not to say, prefer not to answer, rather not say, as above,
        see above, same as above, see previous answer, ditto""",
    "de": """nichts, nix, nein, keine, keins, k.A., ka, keine Angabe, keine Angaben, kein Kommentar, keine Ahnung,
        keine Anmerkungen, keine Antwort, weiß nicht, weiss nicht, weiß ich nicht, entfällt, nicht beantwortet,
        siehe oben""",
    "fr": """rien, non, aucun, aucune, RAS, R.A.S., néant, NSP, sans objet, sans avis, sans commentaire,
        pas de commentaire, pas de commentaires, aucun commentaire, aucune idée, aucune remarque, pas de réponse,
        sans réponse, ne sais pas, ne sait pas, ne se prononce pas, non renseigné""",
    "es": """nada, ninguno, ninguna, sin comentarios, sin comentario, ningún comentario, no sé, no lo sé, no aplica,
        no sabe, no contesta, NS/NC, sin respuesta, no respondió, no tengo comentarios""",
    "it": "niente, nulla, nessuno, nessuna, nessun commento, non so, non lo so, non saprei, nessuna risposta",
    "pt": """não, nenhum, nenhuma, sem comentários, sem comentário, não sei, não se aplica, não respondeu,
        sem resposta""",
    "nl": """niets, niks, nee, geen, nvt, n.v.t., niet van toepassing, geen commentaar, geen opmerkingen, geen idee,
        geen mening, weet niet, weet ik niet""",
    "sv": "inget, ingenting, nej, inga kommentarer, ingen kommentar, vet inte, vet ej",
    "da": "intet, ingen, ingen kommentarer, ved ikke",
    "no": "nei, vet ikke",
    "fi": "ei, ei mitään, ei kommentteja, ei kommentoitavaa, en tiedä, en osaa sanoa",
    "pl": "nic, nie, brak, brak uwag, brak odpowiedzi, bez komentarza, nie wiem, nie dotyczy, nie mam uwag",
    "ru": "нет, ничего, не знаю, без комментариев, нет комментариев, нет ответа, затрудняюсь ответить",
    "tr": "yok, hayır, hiçbir şey, yorum yok, bilmiyorum, fikrim yok",
    "id": "tidak, tidak ada, tidak tahu, tidak ada komentar",
    "ar": "لا, لا شيء, لا يوجد, لا تعليق, لا أعرف",
    "zh": """无, 無, 没有, 沒有, 暂无, 无意见, 没有意见, 不知道, 不适用, 未填写,
        此用户没有填写评价, 此用户未填写评价内容""",
    "ja": """なし, 無し, ない, 特になし, 特に無し, 特にない, ありません, 特にありません,
        特にないです, わからない, 無回答""",
    "ko": "없음, 없다, 없어요, 없습니다, 모름, 모르겠습니다, 해당 없음, 무응답",
}
# These may stand before or after one.
_SOFTENERS = {
    "en": """I, I have, there is, there's, absolutely, really, at all, else, more, much, further, to add, to say,
        to report, to comment, to mention, to suggest, in particular, specific, special, thanks, thank you, sorry,
        I can think of, that I can think of, comes to mind, springs to mind, at the moment, at this time, at present,
        right now, for now, so far, yet, for me, given, provided, needed, left, entered""",
    "de": "ich, danke, eigentlich, gar, weiter, mehr, Besonderes, im Moment, zurzeit",
    "fr": "je, merci, à signaler, à dire, à ajouter, à redire, de plus, de spécial, en particulier, du tout",
    "es": "gracias, más, que añadir, que agregar, que decir, que comentar, por ahora, por el momento, en particular",
    "it": "grazie, da aggiungere, da dire, da segnalare, in particolare",
    "pt": "obrigado, obrigada, a declarar, a acrescentar, no momento",
    "nl": "ik, bedankt, verder, eigenlijk",
}


def are_stock_replies(texts: pa.Array) -> np.ndarray:
    """Return which of some texts are stock replies. One of punctuation alone is, and an empty one is not."""
    lengths = pc.utf8_length(pc.utf8_trim_whitespace(texts)).fill_null(0).to_numpy()
    short = np.flatnonzero((lengths > 0) & (lengths <= _LONGEST_REPLY))
    distinct = pc.dictionary_encode(texts.take(short))
    matches = pc.match_substring_regex(_normalised(distinct.dictionary), _pattern())

    are_stock = np.zeros(len(texts), bool)
    are_stock[short] = matches.take(distinct.indices).to_numpy(zero_copy_only=False)
    return are_stock


def _normalised(texts: pa.Array) -> pa.Array:
    """Drop case, accents and punctuation. Emoji stay, since they say something."""
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKD"))
    texts = pc.replace_substring_regex(texts, r"[\p{Mn}'’`]", "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, r"[\p{P}\p{Z}\p{Sm}\s]+", " "))


@cache
def _pattern() -> str:
    def any_of(by_language: dict[str, str]) -> str:
        phrases = [phrase for listed in by_language.values() for phrase in listed.split(",")]
        return "|".join(_normalised(pa.array(phrases)).to_pylist())

    reply = any_of(_REPLIES)
    softener = any_of(_SOFTENERS)
    return f"^(({softener}) )*({reply})( ({softener}|{reply}))*$|^$"
