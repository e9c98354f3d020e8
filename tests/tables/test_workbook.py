import io
import re
import zipfile
from datetime import date

import pytest

from service.refusals import Refused

ROWS = [["A", "B"], [1.234, 5], [7, 2]]
VALUES = {"A": [1.234, 7], "B": [5, 2]}
SHEET = "xl/worksheets/sheet1.xml"


def rewritten(body, changes):
    """The workbook with some of its parts changed or added."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(body)) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new:
        for name in parts | changes:
            new.writestr(name, changes.get(name, bytes)(parts.get(name, b"")))
    return saved.getvalue()


def with_cells(body, xml, **parts):
    return rewritten(
        body, {SHEET: lambda s: s.replace(b"</sheetData>", xml + b"</sheetData>")} | parts
    )


def test_stored_numbers_are_exact_beside_text_in_another_notation(tables):
    body = tables.workbook(Data=[["A", "B"], [1.234, "1.000,5"], [1 / 3, 2]])
    assert tables.scenarios(body) == {"A": [1.234, 1 / 3], "B": [1000.5, 2]}


def test_a_table_below_a_title_with_dates_and_a_total(tables):
    rows = [["Results"], [], [None, "When", "A", "B"]]
    rows += [[None, date(2024, 1, day), *row] for day, row in enumerate(ROWS[1:], 1)]
    body = tables.workbook(Data=[*rows, [None, "Total", "=SUM(C4:C5)", "=SUM(D4:D5)"]])
    assert tables.scenarios(body) == VALUES
    assert "'When': it holds dates" in tables.warnings(body)


@pytest.mark.parametrize(
    ("cell", "mention"),
    [("#N/A", "#N/A"), ("=1+1", "recalculate"), (date(2024, 3, 1), "2024-03-01"), (True, "True")],
)
def test_a_bad_last_cell_does_not_pass_for_a_shorter_option(tables, cell, mention):
    body = tables.workbook(Notes=[["Read me"]], Data=[[], *ROWS, [None, cell]])
    location, message = tables.refusal(body, tables.OPTIONS)
    assert location == ("body", "row 5", "B")
    assert mention in message


def test_formulas_give_their_saved_values(tables):
    cells = b'<c r="A4"><f>1+1</f><v>2</v></c><c r="B4" t="str"><f>""</f><v></v></c>'
    body = with_cells(tables.workbook(Data=ROWS), b'<row r="4">' + cells + b"</row>")
    assert tables.options(body) == {"A": [1.234, 7, 2], "B": [5, 2]}
    failed = b'<row r="4"><c r="A4" s="0" t="e"><f>1/0</f><v>#DIV/0!</v></c></row>'
    assert "#DIV/0!" in tables.refusal(with_cells(tables.workbook(Data=ROWS), failed))[1]


def test_the_sheet_is_found_or_asked_for(tables):
    assert tables.scenarios(tables.workbook(Notes=[["Read me"]], Data=ROWS)) == VALUES
    body = tables.workbook(Gross=[["C"], [4], [9]], Net=ROWS)
    assert tables.refusal(body)[0] == ("query", "sheet")
    assert tables.scenarios(body, "sheet=net") == tables.scenarios(body, "sheet=2") == VALUES
    assert "'Gross', 'Net'" in tables.refusal(body, "/aggregate?sheet=Ceded")[1]


def test_names_among_the_shared_strings(tables):
    shared = {
        SHEET: lambda s: re.sub(rb'<c r="A1".*?</c>', b'<c r="A1" t="s"><v>0</v></c>', s),
        "xl/sharedStrings.xml": lambda _: b"<sst><si><t>Motor</t></si></sst>",
    }
    assert list(tables.scenarios(rewritten(tables.workbook(Data=ROWS), shared))) == ["Motor", "B"]


def test_cells_without_addresses(tables):
    bare = {SHEET: lambda sheet: re.sub(rb' r="\w+"', b"", sheet)}
    assert tables.scenarios(rewritten(tables.workbook(Data=ROWS), bare)) == VALUES
    failed = rewritten(tables.workbook(Data=[*ROWS, ["#N/A"]]), bare)
    assert "failed formula" in tables.refusal(failed, tables.OPTIONS)[1]


def test_a_far_cell_with_only_a_style_does_no_harm(tables):
    styled = b'<row r="1048576"><c r="XFD1048576" s="0"/></row>'
    assert tables.scenarios(with_cells(tables.workbook(Data=ROWS), styled)) == VALUES


LONG_STRING = {"xl/sharedStrings.xml": lambda _: b"<sst><si><t>%b</t></si></sst>" % (b"x" * 99_999)}


@pytest.mark.parametrize(
    ("xml", "parts"),
    [
        (b" " * 2**21, {}),
        (b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>', {}),
        (b"<row r='900000'><c t='n' r = 'zz900000'><v>1</v></c></row>", {}),
        (b'<row r="900000"><c><v>1</v></c></row>', {}),
        (b'<row r="4"><c r="A4" x=\' r="A1"\' r="ZZ9999"><v>1</v></c></row>', {}),
        (b'<row><c t="s"><v>0</v></c></row>' * 99, LONG_STRING),
        (b"", {"xl/sharedStrings.xml": lambda _: b'<sst uniqueCount="99999999999"></sst>'}),
    ],
    ids=["bytes", "sparse", "spelling", "implied", "two addresses", "strings", "claimed"],
)
def test_what_a_workbook_unpacks_to_is_bounded(tables, xml, parts):
    body = with_cells(tables.workbook(Data=ROWS), xml, **parts)
    with pytest.raises(Refused) as refused:
        tables.read(body, limit=2**20)
    assert refused.value.status == 413


@pytest.mark.parametrize("damage", [lambda b: b[:900], lambda b: b.replace(b"\n", b"")])
def test_a_damaged_workbook_points_to_data_binary(tables, damage):
    assert "--data-binary" in tables.refusal(damage(tables.workbook(Data=ROWS)))[1]
