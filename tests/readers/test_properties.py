import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from hypothesis import example, given, settings
from hypothesis import strategies as st

from pvsentry import wire
from pvsentry.config import Config
from pvsentry.errors import InvalidEvent, UsageError
from pvsentry.events import start_time
from pvsentry.readers import read_events
from pvsentry.readers.lines import decode_line
from pvsentry.readers.tables.dates import day_number
from pvsentry.readers.tables.numbers import parse_number, parse_numbers
from pvsentry.readers.tables.stamps import parse_stamp

STYLES = [("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", "."), ("\u202f", ",")]
FORMATS = [
    "%Y-%m-%dT%H:%M:%S",
    "%d.%m.%y %H:%M:%S",
    "%d/%m/%Y %I:%M:%S %p",
    "%b %d, %Y %H:%M:%S",
    "%Y%m%d%H%M%S",
]
NAMES = [
    "time", "Date", "Hour", "t", "inverter", "site", "Power (kW)", "Pac", "INV1", "Energy",
    "Yield", "V", "I", "poa",
    "Temp", "value", "metric", "unit", "curve", "label", "VA_MAG", "VA_ANG", "ivdf", "Pdc 1", "x",
    "", "W", "W_SF",
]  # fmt: skip
CELLS = [
    "2026-06-21 12:00", "2026-06-21 12:05", "01/02/26", "12:30", "1782043200", "9999-12-31", "0",
    "1", "2", "-5",
    "4.5", "1,5", "1e308", "-1e308", "NaN", "", "a", "b", "power", "kW", '"',
    "1 2 3 4 5 6 7 8 9 10", "1e999 " * 10,
]  # fmt: skip


@given(st.integers(-(10**12), 10**12), st.integers(0, 4), st.sampled_from(STYLES))
def test_a_number_is_read_back_in_any_style(digits, places, style):
    value = digits / 10**places
    cell = f"{value:_.{places}f}".replace(".", style[1]).replace("_", style[0])
    assert parse_number(cell, style[1]) == parse_numbers([cell], style[1], None)[0] == value


@given(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)), st.sampled_from(FORMATS))
def test_a_time_is_read_back_in_any_format(moment, pattern):
    stamp = parse_stamp(moment.strftime(pattern))
    assert (
        day_number(stamp.date, "dmy") * 86400 + stamp.seconds
        == moment.replace(tzinfo=UTC, microsecond=0).timestamp()
    )


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                b"inverter",
                b",asset=a",
                b" ",
                b"W=",
                b"W_SF=",
                b"5",
                b"1e308",
                b",",
                b'"',
                b"\\",
                b"\xff",
                b"i",
            ]
        )
    )
)
@example([b"inverter,asset=a W=1e308,W_SF=5 5"])
def test_any_line_gives_valid_events_or_a_reason(pieces):
    with suppress(InvalidEvent):
        for event in decode_line(b"".join(pieces)):
            assert wire.decode(wire.encode(event)) == event


@st.composite
def tables(draw):
    header = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5))
    pools = [draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4)) for _ in header]
    if draw(st.booleans()):
        header, pools = ["time", *header], [CELLS[:2], *pools]
    rows = draw(st.lists(st.tuples(*map(st.sampled_from, pools)), max_size=8))
    return "\n".join(";".join(row) for row in [header, *rows])


@settings(max_examples=300)
@given(tables())
def test_any_table_gives_valid_events_in_order_or_a_reason(text):
    with tempfile.TemporaryDirectory() as folder, suppress(UsageError):
        path = Path(folder, "table.csv")
        path.write_text(text)
        events = list(read_events([path], Config(), None, lambda _: None, lambda _: None))
        assert [start_time(event) for event in events] == sorted(map(start_time, events))
        for event in events:
            assert wire.decode(wire.encode(event)).asset == event.asset
