import json

import pytest

from pvsentry.errors import InvalidEvent
from pvsentry.events import Sample
from pvsentry.readers.lines import decode_line

TIME = 1780308900
METRIC = {
    "name": "inverter",
    "tags": {"site": "north", "asset": "a"},
    "fields": {"ac_power": 5},
    "timestamp": TIME,
}
SAMPLE = Sample("inverter", "north", "a", TIME, {"ac_power": 5})


@pytest.mark.parametrize(
    "line",
    [
        f'{{"kind":"inverter","site":"north","asset":"a","time":{TIME},"values":{{"ac_power":5}}}}',
        *(f"inverter,site=north,asset=a ac_power=5 {TIME * 1000**power}" for power in range(4)),
        f'inverter,asset=a,host=gw,site=north mode="on, \\"ok\\" =",ac_power=5i,alive=true {TIME}\r',
        f"modbus,name=a,plant=north Pac_kW=5e-3 {TIME}",
        f"sunspec,device=a,site=north W=50i,W_SF=-1i {TIME}",
        json.dumps(METRIC),
        json.dumps(METRIC | {"timestamp": TIME * 1000}),
        json.dumps(METRIC | {"timestamp": "2026-06-01T10:15:00Z"}),
        "\ufeff" + json.dumps({"metrics": [METRIC]}, indent=1),
    ],
)
def test_each_form_gives_the_same_sample(line):
    assert decode_line(line.encode()) == [SAMPLE]


def test_escapes():
    (sample,) = decode_line(rb"weather,site=North\ field,asset=met\,1 wind\ speed=3 5")
    assert sample == Sample("weather", "North field", "met,1", 5, {"wind speed": 3})


def test_a_modbus_gateway_needs_no_tags_of_ours():
    weather, inverter = decode_line(
        b"modbus,name=gw,slave_id=3,type=holding_register Power=9,Irradiance=800 5"
    )
    assert weather == Sample("weather", "site", "gw-3-weather", 5, {"poa_global": 800})
    assert inverter == Sample("inverter", "site", "gw-3", 5, {"ac_power": 9})


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"", "not JSON, nor line protocol"),
        (b"hello there", "not JSON, nor line protocol"),
        (b'{"kind":"inverter"}', "not a valid event"),
        (b"inverter,asset=a ac_power=5", "timestamp"),
        (b"inverter,asset=a ac_power=5 -5", "outside the years"),
        (b"inverter,asset=a ac_power=five 5", "not a number"),
        (b"inverter,asset=a ac_power=1e999 5", "too large"),
        (b'inverter,asset=a mode="on" 5', "no numeric field"),
        (b"cpu,host=gw usage=5 5", "names no asset"),
        (b"inverter,asset=\xff ac_power=5 5", "not UTF-8"),
        (b"inverter,asset=" + b"a" * 201 + b" ac_power=5 5", "longer than"),
        (b"inverter,asset=a " + b",".join(b"x%d=1" % n for n in range(129)) + b" 5", "over the limit"),
        (b'{"name":"x","fields":{"a":1}}', "Telegraf metric"),
        (b'{"fields":{},"x":' + b"[" * 100_000, "Telegraf metric"),
    ],
)
def test_a_bad_line_gives_the_reason(line, reason):
    with pytest.raises(InvalidEvent, match=reason):
        decode_line(line)
