"""The records here were made up by a model, in the layouts of the databases' exports."""

import pytest

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import rows, write

BIBTEX = r"""Scopus
EXPORT DATE: 12 March 2024

@String{jt = "Journal of Tides"}
@comment{not an entry}
@ARTICLE{Müller2020 12,
	author = {M{\"u}ller, A. and Fran\c{c}ois, {\O}.},
	Title = {The {NATO} harbour: 5\% \emph{more} cranes},
	journal = jt # " Letters",
	year = 2020,
	abstract = "Ships {"}wait{"} at
		the quay, mail@example.org",
}
% A remark.
@inproceedings(second, title={Violins}, year={2021})
"""
SCOPUS = """Scopus
EXPORT DATE: 12 March 2024

Doe A., Roe B.
AUTHOR FULL NAMES: Doe, A. (1); Roe, B. (2)
1; 2
Harbour cranes
(2023) Journal of Tides, 12 (3), pp. 1 - 9, Cited 3 times.
DOI: 10.1/a
https://www.scopus.com/inward/record.uri?eid=2-s2.0-851&doi=10.1

ABSTRACT: Ships wait.
DOCUMENT TYPE: Article
SOURCE: Scopus

Poe C.
Violins
(2021) Strings, 1, pp. 2, Cited 0 times.
https://www.scopus.com/inward/record.uri?eid=2-s2.0-852&doi=10.2

ABSTRACT: [No abstract available]
SOURCE: Scopus
"""
TEXTS = ["Harbour cranes\nShips wait.", "Violins\n"]


@pytest.mark.parametrize("name", ["t.bib", "t.txt"])
def test_bibtex(name):
    texts, ids = rows(write(name, BIBTEX))
    assert " ".join(texts[0].split()) == 'The NATO harbour: 5% more cranes Ships "wait" at the quay, mail@example.org'
    assert (texts[1], ids) == ("Violins", ["Müller2020 12", "second"])
    first = LDTADataModule(name).dataset[0]
    assert (first["author"], first["journal"], first["year"]) == (
        "Müller, A. and François, Ø.",
        "Journal of Tides Letters",
        2020,
    )


def test_a_broken_entry_is_named_and_a_repeated_key_loses_no_row():
    with pytest.raises(LDTAError, match="t.bib, line 2: .* not closed"):
        rows(write("t.bib", "@misc{a, title={Figs}}\n@misc{b, title={Plums {x}\n@misc{c, title={Figs}}"))
    data = LDTADataModule(write("t.bib", "@misc{a, title={Figs}, doi={1}}\n@misc{a, title={Plums}, doi={2}}"))
    assert (data.to_scipy().shape[0], data.id_column) == (2, "doi")


def test_scopus_as_csv_and_as_text():
    header = '\ufeff"Authors","Title","Year","Source title","Abstract","EID"\n'
    body = '"Doe A.","Harbour cranes","2023","Tides","Ships wait.","2-s2.0-851"\n'
    body += '"Poe C.","Violins","2021","Strings","[No abstract available]","2-s2.0-852"\n'
    for name in (write("scopus.csv", header + body), write("scopus.txt", SCOPUS)):
        assert rows(name) == (TEXTS, ["2-s2.0-851", "2-s2.0-852"])
        assert list(LDTADataModule(name).dataset["Year"]) == [2023, 2021]


def test_web_of_sciences_id_is_ut_and_not_its_keywords():
    table = "PT\tTI\tID\tAB\tUT\nJ\tHarbour cranes\tPORTS\tShips wait.\tWOS:1\t\nJ\tViolins\tWOOD\t\tWOS:2\t\n"
    tagged = (
        "PT J\nTI Harbour cranes\nID PORTS\nAB Ships wait.\nUT WOS:1\nER\nPT J\nTI Violins\nID WOOD\nAB\nUT WOS:2\nER\n"
    )
    for content in (table, tagged):
        assert rows(write("savedrecs.txt", content)) == (TEXTS, ["WOS:1", "WOS:2"])


def test_tsv_is_a_format():
    assert rows(write("export", "id\ttext\n1\tfig, plum; pear\n"), format="tsv") == (["fig, plum; pear"], ["1"])
