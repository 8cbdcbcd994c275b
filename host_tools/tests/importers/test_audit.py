"""Whatever a file holds is either read or reported as left out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard_host.importers import detect
from doseguard_host.importers.audit import may_hold
from doseguard_host.importers.draft import GLUCOSE
from doseguard_host.importers.export import Export
from doseguard_host.importers.table import columns_under
from host_tools.tests.importers.exports import STRANGE, WRITERS, Entry
from host_tools.tests.importers.support import every, left_out, read, tidy

KINDS = st.sampled_from(["reading", "bolus", "carbs", "stick", "long", "note", "strange"])


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
@settings(max_examples=15)
@given(drawn=st.lists(st.tuples(KINDS, st.integers(41, 99)), max_size=25))
def test_what_is_read_and_what_is_left_out_add_up_to_the_file(tmp_path_factory, write, drawn):
    drawn = [("bolus", 7), *(each for each in drawn if each[0] not in WRITERS[write])]
    times = every("2026-05-14T08:00", 10, len(drawn))
    entries = [Entry(kind, t, value) for (kind, value), t in zip(drawn, times, strict=True)]
    recording = read(tmp_path_factory.mktemp("export"), write(entries))

    found = {"reading": recording.readings, "bolus": recording.boluses, "carbs": recording.carbs}
    for kind, series in found.items():
        assert series.values.tolist() == [e.value for e in entries if e.kind == kind]
    named = sum(each.count for each in recording.skipped if STRANGE in each.reason)
    assert named == sum(e.kind == "strange" for e in entries)
    reported = sum(each.count for each in recording.skipped)
    assert sum(map(len, found.values())) + reported == len(entries)


def test_an_importer_cannot_drop_a_row_or_a_dose_in_silence(tmp_path, monkeypatch):
    def careless(table, header, draft):
        layout = {"time": "time", "glucose": "glucose", "bolus": "bolus"}
        export = Export(columns_under(table, header, draft), layout, draft)
        draft.add(GLUCOSE, export.stamps(), export.glucose())

    monkeypatch.setattr(detect, "_EXPORTS", [("careless", any, careless)])
    rows = "2026-05-14T08:00,100,,2,", "2026-05-14T08:05,100,,0,30", "2026-05-14T08:10,,,,"
    assert left_out(read(tmp_path, tidy(*rows))) == {
        "value of 'bolus_u', which may be insulin": 1,
        "value of 'carbs_g', which may be carbs": 1,
        "entry with nothing that doseguard reads": 1,
    }


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("insulin", ["Insulin dose - s.c.", "Lantus", "extendedBolus", "Spritze (IE)", "Pen (U)"]),
        ("carbs", ["Dietary intake", "Kohlenhydrate", "carbInput", "meal_g", "KH"]),
        (None, ["hr", "iob", "Carb Ratio (g/U)", "Bolus Type", "carbon_dioxide", "steps", "u"]),
    ],
)
def test_a_name_tells_what_a_column_may_hold(kind, names):
    assert {name: may_hold(name) for name in names} == dict.fromkeys(names, kind)


def test_a_column_of_doses_is_no_signal_unless_the_user_says_so(tmp_path):
    header = 'Date,CGM (mg / dl),"Pump - bolus insulin (Regular, IU)",Evening dose'
    text = tidy("2026-05-14 08:00,140,5,", "2026-05-14 08:15,150,,12", header=header)
    with pytest.raises(InputError, match=r"line 1: .*'Pump - bolus .* --columns"):
        read(tmp_path, text)
    recording = read(tmp_path, text, columns="bolus=3")
    assert (recording.summary()["bolus_u"], recording.signals) == (5, {})
    assert left_out(recording) == {"value of 'Evening dose', which may be insulin": 1}
    recording = read(tmp_path, text, columns="bolus=3,dose=4")
    assert (list(recording.signals), recording.skipped) == (["dose"], ())


def test_a_table_of_entries_has_error_codes_and_finger_sticks(tmp_path):
    cells = ("120,sgv", "5,sgv", "125,mbg", "38,sgv", "124,sgv")
    rows = (f"{t:%F %T},{c}" for t, c in zip(every("2026-05-14", 5, 5), cells, strict=True))
    recording = read(tmp_path, tidy(*rows, header="date,sgv,type"))
    assert recording.readings.values.tolist() == [120, 124]
    assert left_out(recording) == {"sensor error code": 2, "finger stick, calibration or scan": 1}
