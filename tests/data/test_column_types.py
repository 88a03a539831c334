"""Columns mean what their owner meant."""

import warnings

import anndata
import openpyxl
import pandas as pd
import polars as pl
import pytest

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from tests.data.files import write
from tests.data.studies import MODEL, food, study, texts, values
from tests.helpers import fit

DAYS = pd.to_datetime(["2019-01-03", "2019-02-01", "2019-12-11", "2020-05-25"]).repeat(5)
SHOWN = DAYS.unique().tolist()
STUDY = study()


def dates(column, name="date", **options):
    frame = pd.DataFrame({"text": texts([0.5] * len(column), 4), name: column})
    return food(LDTADataModule(frame, "text", **options), name).value.tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%m-%dT%H:%M:%S", "%Y%m%dT%H%M%S", "%Y年%m月%d日"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%d-%m-%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
        *("%B %d, %Y", "%d %B %Y", "%d-%b-%y", "%d%b%Y", "%b. %d, %Y", "%A, %B %d, %Y", "%Y %b %d", " %d/%m/%Y "),
        *("%a %b %d %H:%M:%S %Y", "%I:%M %p - %d %b %Y", "%B %d, %Y at %I:%M%p", "%d. %m. %Y"),
    ],
)
def test_the_usual_spellings_of_a_day(form):
    assert dates(DAYS.strftime(form), "x") == SHOWN


def test_numbers_that_are_all_yyyymmdd_are_dates_under_any_name():
    assert dates(DAYS.strftime("%Y%m%d").astype(float), "x") == SHOWN
    assert dates([20190103, 20190250, 20191211] * 5, "x") == [20190103, 20190250, 20191211]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["3rd March 2021", "June 1st, 2021"], ["2021-03-03", "2021-06-01"]),
        (["3. März 2021", "1er août 2021", "5 de diciembre de 2021"], ["2021-03-03", "2021-08-01", "2021-12-05"]),
        (["2019Q4", "Q1 2020", "2020-Q2", "3Q20"], ["2019-10-01", "2020-01-01", "2020-04-01", "2020-07-01"]),
        (["Dec-19", "January 2020", "02/2020", "2020m3"], ["2019-12-01", "2020-01-01", "2020-02-01", "2020-03-01"]),
        (["2020-W01", "2020-01-06/2020-01-12", "2020H2"], ["2019-12-30", "2020-01-06", "2020-07-01"]),
        (["2021-03-02", "13/03/2021", "01/04/2021", "44317"], ["2021-03-02", "2021-03-13", "2021-04-01", "2021-05-01"]),
        (["1790-01-08", "1655-12-03"], ["1655-12-03", "1790-01-08"]),
    ],
)
def test_month_names_periods_and_mixed_spellings(column, expected):
    assert dates(column * 10) == list(map(pd.Timestamp, expected))


@pytest.mark.parametrize("frequency", ["M", "Q", "W"])
def test_pandas_periods_also_from_parquet(frequency):
    periods = DAYS.to_period(frequency)
    pd.DataFrame({"text": texts([0.5] * 20), "x": periods}).to_parquet("t.parquet")
    expected = periods.unique().to_timestamp().tolist()
    assert dates(periods, "x") == food(LDTADataModule("t.parquet"), "x").value.tolist() == expected


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("created_utc", DAYS.asi8 // 10**9),
        ("publishedAt", DAYS.asi8 // 10**6),
        ("timestamp", DAYS.asi8),
        ("Review Date", (DAYS - pd.Timestamp("1899-12-30")).days),
    ],
)
def test_numbers_are_dates_under_a_dates_name(name, numbers):
    assert dates(numbers, name) == dates(numbers.astype(str), name) == SHOWN
    assert dates(numbers, "income") == pytest.approx(pd.unique(numbers).tolist())


@pytest.mark.parametrize(
    ("name", "column"),
    [("response_time", [43_000, 44_000]), ("day", [3, 200]), ("date", [1990, 2000]), ("x", ["1.2.10", "1.3.11"])],
)
def test_what_only_looks_like_a_date(name, column):
    assert dates(column * 10, name) == column


def test_day_and_month_are_told_by_the_whole_column_or_asked_for(monkeypatch):
    monkeypatch.setattr("ldta_lightning.data.readers.base.BLOCK_ROWS", 4)
    early = DAYS[:15].strftime("%d/%m/%Y")
    with pytest.raises(LDTAError, match="'03/01/2019'.* date_format='%d/%m/%Y' or '%m/%d/%Y'"):
        dates(early)
    assert dates(early, date_format="%d/%m/%Y") == SHOWN[:3]
    assert dates(DAYS.strftime("%d/%m/%Y"), streaming=True, batch_size=3) == SHOWN
    assert dates(DAYS.strftime("%Y|%d|%m"), date_format="%Y|%d|%m") == SHOWN
    assert dates(DAYS.strftime("%d%m%Y"), date_format="%d%m%Y") == SHOWN
    assert dates(DAYS.strftime("%y-%m-%d"), date_format="%y-%m-%d") == SHOWN


@pytest.mark.parametrize(
    ("column", "options", "cause"),
    [
        (["13/01/2021", "14/01/2021", "01/15/2021"] * 5, {}, "10 rows have the day first.* 5 have the month first"),
        (["13/01/2021", "02/01/2021"] * 5, {"date_format": "%m/%d/%Y"}, "'13/01/2021', which is not a date"),
        (["2021-02-27", "2021-02-28"] * 5 + ["2021-02-30"], {}, "'2021-02-30', which is not a date"),
        ([f"2021-{day:02}-01" if day < 13 else f"{day}/01/2021" for day in range(1, 29)], {}, "swapped day and month"),
        (["2021-02-27"] * 10, {"date_format": "dd/mm/yyyy"}, "strftime form"),
    ],
)
def test_dates_that_contradict_are_refused(column, options, cause):
    with pytest.raises(LDTAError, match=cause):
        dates(column, **options)


def test_the_time_zone_is_kept():
    tokyo, berlin = DAYS.tz_localize("Asia/Tokyo"), DAYS.tz_localize("Europe/Berlin")
    for column, local in [(tokyo, tokyo), (berlin, berlin), (tokyo.strftime("%a %b %d %H:%M:%S %z %Y"), tokyo)]:
        assert list(map(str, dates(column))) == list(map(str, local.unique()))
    found = dates(berlin.astype(str))
    assert found == berlin.unique().tolist() and [day.date() for day in found] == [day.date() for day in SHOWN]


@pytest.mark.parametrize("placeholder", ["1970-01-01", "1900-01-01", "9999-12-31", "0001-01-01", "2000-01-01"])
@pytest.mark.parametrize("zone", ["", " 00:00 +0100"])
def test_a_placeholder_is_missing(placeholder, zone):
    with pytest.warns(UserWarning, match=f"has {placeholder} in 2 rows.* placeholder"):
        found = dates([day + zone for day in (*DAYS.astype(str), placeholder, placeholder)])
    assert [day.tz_localize(None) for day in found] == SHOWN


def test_a_real_first_of_january_1970_stays():
    for days in (pd.date_range("1970-01-01", periods=30, freq="MS"), pd.date_range("1900", periods=120, freq="YS")):
        with warnings.catch_warnings(action="error"):
            assert dates(days)[0] == days[0]
    with pytest.warns(UserWarning, match="2109-05-06, far from most"):
        assert dates([*pd.date_range("2019-01-02", periods=40), pd.Timestamp("2109-05-06")])[-1].year == 2109


def test_periods_as_categories_are_in_the_order_of_time():
    assert values(["Q1 2020", "Q4 2019"] * 9, "c(x)") == ["Q4 2019", "Q1 2020"]


@pytest.mark.parametrize("form", ["frame", "parquet", "feather", "dta", "h5ad", "polars", "dataset", "metadata"])
def test_a_stored_category_keeps_its_order(form):
    dose = pd.Categorical(["high", "low", "none"] * 8, ["none", "unused", "low", "high"])
    source, options = (
        pd.DataFrame({"text": texts([0.5] * 24), "dose": dose, "arm": pd.Categorical(range(24)).map(lambda n: n % 12)}),
        {},
    )
    source["arm"] = source.arm.astype("category")
    if form in ("parquet", "feather"):
        getattr(source, f"to_{form}")(source := f"t.{form}")
    elif form == "dta":
        source.assign(arm=source.arm.cat.rename_categories(str)).to_stata(source := "t.dta", write_index=False)
    elif form == "h5ad":
        obs, var = source[["dose", "arm"]].rename(index=str), pd.DataFrame(index=MODEL.vocabulary)
        anndata.AnnData(MODEL.encode(source.text).to_scipy(), obs, var).write_h5ad(source := "t.h5ad")
    elif form == "polars":
        schema = {"dose": pl.Enum(dose.categories), "arm": pl.Categorical}
        source = pl.DataFrame(source.astype(str).to_dict("list"), schema_overrides=schema)
    elif form == "dataset":
        LDTADataModule(source).dataset.save_to_disk(source := "saved")
    elif form == "metadata":
        source, options = source.text, {"metadata": source[["dose", "arm"]]}
    data = LDTADataModule(source, **options)
    assert food(data, "dose").value.tolist() == ["none", "low", "high"]
    assert list(map(int, food(data, "arm").value)) == list(range(12))
    assert (
        type(next(iter(fit(data, 2, 1, covariates="arm").record.regression.design.bases.values()))).__name__ == "Levels"
    )


@pytest.mark.parametrize("marker", ["NA", "n/a", "#N/A", "NULL", "nan"])
def test_markers_are_missing_in_categories_and_numbers(marker):
    for column, expected in ((["WT", "KO"], ["KO", "WT"]), (["CA", "NY", "TX"],) * 2, (["2", "3.5"], [2, 3.5])):
        with pytest.warns(UserWarning, match=f"has '{marker}' in 6 rows, which is read as missing"):
            assert values([*column, marker] * 6) == expected


@pytest.mark.parametrize("levels", [["BW", "NA", "ZA"], ["APAC", "EMEA", "NA"], ["None", "Some", "unknown"]])
def test_real_levels_that_look_like_markers(levels):
    assert values(levels * 6) == levels


def test_spaces_make_no_level_and_case_draws_a_warning():
    assert values(["far left", " far  left\xa0", "right", "right "] * 5) == ["far left", "right"]
    with pytest.warns(UserWarning, match="differ only in case: 'Left' and 'left'"):
        assert values(["left", "Left"] * 9) == ["Left", "left"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["2,5", "1.200,75"], [2.5, 1200.75]),
        (["$2.50", "$1,200"], [2.5, 1200]),
        (["5 %", "12.5%"], [5, 12.5]),
        (["−3", "1 200"], [-3, 1200]),
        (["007", "012"], ["007", "012"]),
    ],
)
def test_numbers_as_people_write_them(column, expected):
    assert values(column * 9) == expected


def test_a_comma_that_may_mean_two_things_is_refused():
    with pytest.raises(LDTAError, match="'1,200', whose comma may group thousands"):
        values(["1,200", "3,400"] * 9)


def workbook(frame, first_sheet):
    book = openpyxl.Workbook()
    book.active.title, notes = first_sheet
    for row in notes:
        book.active.append(row)
    sheet = book.create_sheet("Sheet2")
    for row in [["Survey of 2021"], [], list(frame.columns), *frame.to_numpy().tolist()]:
        sheet.append(row)
    book.save("t.xlsx")


def spelled(form):
    return STUDY.assign(date=STUDY.date.dt.strftime(form))


SAVED = {
    "csv": lambda: STUDY.to_csv("t.csv"),
    "German Excel": lambda: spelled("%d.%m.%Y").to_csv("t.csv", sep=";", index=False, encoding="utf-8-sig"),
    "American Excel": lambda: spelled("%m/%d/%y %H:%M").to_csv("t.txt", sep="\t", index=False, encoding="utf-16"),
    "typed by hand": lambda: spelled("%d %B %Y").assign(side=" " + STUDY.side + " ").to_csv("t.tsv", sep="\t"),
    "serial numbers": lambda: STUDY.assign(date=(STUDY.date - pd.Timestamp("1899-12-30")).dt.days).to_csv("t.csv"),
    "json": lambda: STUDY.to_json("t.json", orient="records"),
    "jsonl": lambda: STUDY.to_json("t.jsonl", orient="records", lines=True, date_format="iso"),
    "parquet": lambda: STUDY.astype({"side": "category"}).to_parquet("t.parquet"),
    "stata": lambda: STUDY.to_stata("t.dta", convert_dates={"date": "td"}),
    "ods": lambda: STUDY.to_excel("t.ods"),
    "notes in front": lambda: workbook(STUDY, ("Sheet1", [["Collected in 2021"], ["Ask the office for access"]])),
    "a codebook in front": lambda: workbook(STUDY, ("Codebook", [["variable", "meaning"], ["text", "the answer"]])),
    "newest first": lambda: STUDY[::-1].to_csv("t.csv", index=False),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_a_table_gives_the_same_effects(way, tmp_path):
    SAVED[way]()
    data = LDTADataModule(next(tmp_path.glob("t.*")))
    for term in ("side", "s(date)"):
        pd.testing.assert_frame_equal(food(data, term), food(STUDY, term), atol=1e-5)


def test_a_checkpoint_keeps_a_columns_format_zone_and_placeholders():
    column = [*STUDY.date.dt.strftime("%d/%m/%Y 23:30 -0800")[1:], "01/01/1970 00:00 -0800"]
    with pytest.warns(UserWarning, match="placeholder"):
        fit(STUDY.assign(date=column), 2, 5, covariates="date").save("model.ckpt")
    model = LDTAModule.load_from_checkpoint("model.ckpt")

    def prior(date):
        return model.transform([""], metadata={"date": [date]})

    assert prior("02/03/2021 23:30").allclose(prior(pd.Timestamp("2021-03-03 07:30", tz="UTC")))
    assert not prior("02/03/2021 23:30").allclose(prior("2021-02-03 23:30"))
    with pytest.warns(UserWarning, match="missing"):
        assert prior("1900-01-01").allclose(model.transform([""]))


def test_a_column_that_is_not_used_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        LDTADataModule(write("t.csv", "text,date,side\nfig,01/02/2020,NA\nplum,01/01/1970,a\n")).setup()


def test_a_stray_word_among_numbers_is_named_and_wide_digits_are_numbers():
    assert dates(["1", "２.５", "3"] * 5, "score") == [1, 2.5, 3]
    with pytest.warns(UserWarning, match="'score' is read as a category, since among its numbers it has 'about 7'"):
        dates([*"123456" * 5, "about 7"], "score")
