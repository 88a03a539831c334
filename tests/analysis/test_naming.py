"""``name_topics``: phrases of the documents, and names from a language model on the loopback interface."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from ldta_lightning import DirichletTree, LDTAError, LDTAModule, analyze
from ldta_lightning.analysis.naming.prompts import name_in
from tests.helpers import REVIEWS, fit, make_reviews

TEXTS = make_reviews().body.tolist()


@pytest.fixture(scope="module")
def model():
    return fit(TEXTS, tree=[[0, 1], [2, 3]])


@pytest.fixture(scope="module")
def plain(model):
    return names_of(model.name_topics(TEXTS))


def names_of(model):
    return [model.tree.name(node) for node in range(model.tree.num_branches)]


def reply(content):
    return 200, {}, json.dumps({"choices": [{"message": {"content": content}}]})


@pytest.fixture
def server(monkeypatch):
    """It gives the answers in ``script`` first, and then a new name each time."""
    for name in ("LDTA_LLM_KEY", "OPENAI_API_KEY"):
        monkeypatch.delenv(name, raising=False)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            own.requests.append((self.path, self.headers["Authorization"], body))
            own.agent = self.headers["User-Agent"]
            answer = own.script.pop(0) if own.script else reply(f"Name {len(own.requests)}")
            if answer is None:
                time.sleep(0.5)
                return
            self.send_response(answer[0])
            for header in answer[1].items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer[2].encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.script, own.requests, own.url = [], [], f"http://127.0.0.1:{own.server_port}/v1"
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield own
        own.shutdown()


def test_names_are_distinct_phrases_of_the_documents(model, plain):
    assert set(plain[:4]) == set(REVIEWS) and len(set(plain)) == 6 and not model.tree.names
    assert all(any(name in text.lower() for text in TEXTS) for name in plain[:4])


def test_a_users_own_name_stays_and_is_not_given_again(model, plain):
    names = names_of(model.rename({0: plain[1]}).name_topics(TEXTS))
    assert names[0] == plain[1] and len(set(names)) == 6


def test_equal_topics_and_counts_get_distinct_names():
    model = LDTAModule.from_parameters(np.ones((4, 3)), DirichletTree([0, 1, 2, 3], [1.0] * 4), ["CD3", "CD4", "CD8"])
    assert len(set(names_of(model.name_topics(np.ones((5, 3)))))) == 4


def test_a_model_is_asked_for_children_before_parents(model):
    prompts, numbers = [], count()
    named = model.name_topics(TEXTS, lambda prompt: prompts.append(prompt) or f'Name: "Theme {next(numbers)}".')
    facts = {f"Theme {n}": json.loads(prompt[prompt.index("{") :]) for n, prompt in enumerate(prompts)}
    for group in (4, 5):
        children = {named.tree.name(child) for child in named.tree.children[group]}
        assert {part.partition(":")[0] for part in facts[named.tree.name(group)]["made of"]} == children
    own = facts[named.tree.name(0)]
    assert own["words"][0] in model.top_words()[0] and own["documents"][0] in TEXTS and len(own["siblings"]) == 1


def test_written_names_are_marked_until_a_person_replaces_them(model):
    numbers = count()
    model.name_topics(TEXTS, lambda _: f"Theme {next(numbers)}").save("named.ckpt")
    named = LDTAModule.load_from_checkpoint("named.ckpt").rename({0: "mine"})
    assert "model-written" in named.summary() and "model-written" not in model.summary()
    assert named.topic_table().set_index("node").model_written.sort_index().tolist() == [False] + [True] * 5


def test_the_key_is_sent_and_never_stored(server, monkeypatch, capsys):
    monkeypatch.setenv("LDTA_LLM_KEY", key := "sk-not-for-files")
    named = analyze(TEXTS, "out", num_topics=4, tree="dirichlet", embedding_model=False, llm=(server.url, "small"))
    assert sorted(names_of(named)) == [
        f"Name {number}" for number in (2, 3, 4, 5)
    ]  # The first request only tries the server.
    assert {(path, header, body["model"]) for path, header, body in server.requests} == {
        ("/v1/chat/completions", f"Bearer {key}", "small")
    }
    assert not any(key.encode() in path.read_bytes() for path in Path("out").iterdir())
    assert "model-written" in (output := capsys.readouterr().out) and key not in output


def test_a_rate_limit_is_waited_for(model, server):
    server.script, start = [(429, {"Retry-After": "0.2"}, ""), (503, {"Retry-After": "0"}, "")], time.monotonic()
    assert all(name.startswith("Name") for name in names_of(model.name_topics(TEXTS, (server.url, "small"))))
    assert len(server.requests) == 8 and time.monotonic() - start >= 0.2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "timed out"),
        ((401, {}, "bad key"), "status 401"),
        ((307, {"Location": "/elsewhere"}, ""), "status 307"),
        ((200, {}, "<html>"), "JSONDecodeError"),
        ((200, {}, '{"choices": []}'), "IndexError"),
        (reply(None), "not a short name"),
        (reply("I am sorry, but I cannot tell what these documents are about."), "not a short name"),
        (reply("\x1b[2Jclear"), "not a short name"),
        (reply("leading"), "was taken"),
    ],
)
def test_a_failure_keeps_the_plain_name(model, plain, server, answer, cause):
    server.script = [answer]
    with pytest.warns(UserWarning, match=f"did not name 1 of 6 .*{cause}"):
        named = model.name_topics(TEXTS, {"url": server.url, "model": "small", "timeout": 60 if answer else 0.3})
    assert sum(own == other for own, other in zip(names_of(named), plain, strict=True)) == 1
    assert len(server.requests) == 6


def test_a_server_that_keeps_failing_is_left_alone(model, plain, server):
    server.script = [(404, {}, "")] * 6
    with pytest.warns(UserWarning, match="did not name 6 of 6"):
        assert names_of(model.name_topics(TEXTS, (server.url, "small"))) == plain
    assert len(server.requests) == 3


@pytest.mark.parametrize(
    ("llm", "cause"),
    [(("file:///names", "m"), "http://"), ("http://127.0.0.1/v1", "name of a model"), (3, "must be a function")],
)
def test_a_bad_llm_is_refused(model, llm, cause):
    with pytest.raises(LDTAError, match=cause):
        model.name_topics(TEXTS, llm)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("I can't help with that", None),
        ("Sorry, no.", None),
        ("Sure!", None),
        ("<think>The words are", None),
        ("<b>Coffee</b>", None),
        ("[Coffee](http://example.invalid)", None),
        ("Sure!\nHere it is:\n```text\nCold drinks\n```", "Cold drinks"),
        ("Unable to log in", "Unable to log in"),
        ("Insurance claims", "Insurance claims"),
    ],
)
def test_refusals_and_markup_are_no_names(text, name):
    assert name_in(text) == name


def test_the_server_is_tried_before_the_fit_and_its_own_message_is_shown(server, ldta, monkeypatch, capsys):
    monkeypatch.setenv("LDTA_LLM_KEY", "sesame")
    make_reviews().to_csv("reviews.csv", index=False)
    server.script = [(404, {}, json.dumps({"error": {"message": "no model tiny for the key sesame"}})), None]
    flags = ["analyze", "reviews.csv", "--llm", server.url, "--llm_model=tiny", "--llm_timeout=0.1"]
    with pytest.raises(SystemExit, match=r"404 \(no model tiny for the key \*\*\*\)"):
        ldta(*flags)
    with pytest.raises(SystemExit, match="timed out"):
        ldta(*flags)
    assert capsys.readouterr().out == ""
    assert server.agent == "ldta-lightning"
