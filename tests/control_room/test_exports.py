"""The record listing, the lists and the alarm configuration, against EPICS base and a running IOC."""

import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

# The parser of `python -m epicscorelibs.ioc`, without the iocInit that would open its servers.
PARSER = """
import sys
from epicscorelibs import ioc
ioc.iocshRegisterCommon()
assert not ioc.dbLoadDatabase(b"base.dbd", ioc.DEFAULT_DBD_PATH.encode(), None)
assert not ioc.registerRecordDeviceDriver(ioc.pdbbase)
load = ioc.dbCore.dbLoadTemplate if sys.argv[1].endswith("substitutions") else ioc.dbCore.dbLoadRecords
if load(sys.argv[1].encode(), None, None):
    sys.exit(1)
ioc.ioc("dbl")
"""
RECORD = re.compile(r'record\((\w+), "(.*)"\) \{\n((?:    .*\n)*)\}\n')


def parsed_by_base(path):
    """Base has no motor record, so each motor is read as an ao, which has the same few fields."""
    for file in (*path.parent.glob("*.template"), *path.parent.glob("*.db")):
        file.write_text(file.read_text().replace("record(motor,", "record(ao,"))
    return subprocess.run([sys.executable, "-c", PARSER, path.name], cwd=path.parent, capture_output=True, text=True)


@pytest.mark.parametrize(("out", "loaded"), [("site.db", "site.db"), ("db", "db/girder.substitutions")])
def test_epics_base_finds_every_pv_in_the_record_listing(mixed, export, tmp_path, out, loaded):
    assert export("db", mixed.site, "--out", out).status == 0
    ending = parsed_by_base(tmp_path / loaded)
    assert (ending.returncode, ending.stderr) == (0, "")
    assert sorted(ending.stdout.split()) == sorted(export("pvs", mixed.site).out.split())


def test_epics_base_would_notice_a_bad_field(mixed, export, tmp_path):
    (tmp_path / "bad.db").write_text(export("db", mixed.site).out.replace("NELM", "NELN"))
    assert parsed_by_base(tmp_path / "bad.db").returncode == 1


def test_the_pv_list_is_what_the_ioc_serves(mixed, export):
    names = export("pvs", mixed.site).out.splitlines()
    assert len(set(names)) == len(names) == mixed.get(":RECORD_CNT", prefix=mixed.name)
    assert [mixed.get(".NAME", prefix=name)[:39] for name in names] == [name[:39] for name in names]


def test_the_records_say_what_the_ioc_says(mixed, export):
    records = RECORD.findall(export("db", mixed.site).out)
    assert len(records) == mixed.get(":RECORD_CNT", prefix=mixed.name)
    for kind, name, body in records:
        if name.startswith((mixed.prefix, mixed.name)):
            listed = dict(re.findall(r'field\((DESC|EGU|PREC), "(.*)"\)', body)) | {"RTYP": kind}
            assert {field: str(mixed.get(f".{field}", prefix=name)) for field in listed} == listed


def test_the_archiver_list_connects_and_agrees_with_the_info_tags(mixed, export, channels):
    requests = json.loads(export("archiver", mixed.site).out)
    periods = {request["pv"]: request["samplingperiod"] for request in requests}
    assert {(*request, request["samplingmethod"]) for request in requests} == {
        ("pv", "samplingperiod", "samplingmethod", "MONITOR")
    }
    assert {"U[1]:QUAD:Y", "U[1]:QUAD:Y.RBV", "U[1]:STATE", "U[1]:CAM3:POT:ERROR", "U[1]:LP7:POS"} <= set(periods)
    assert "]]>+LP:ERROR" not in periods  # it has no linear potentiometers
    assert channels.missing(periods) == []
    tagged = {
        name if field == "VAL" else f"{name}.{field}": period
        for _, name, body in RECORD.findall(export("db", mixed.site).out)
        for period, fields in re.findall(r'info\(archive, "monitor (\S+): (.*)"\)', body)
        for field in fields.split()
    }
    assert tagged == periods


def alarms(export, rig):
    configuration = ElementTree.fromstring(export("alarms", rig.site).out)
    return configuration, {pv.get("name"): pv for pv in configuration.findall("component/pv")}


def test_every_alarm_has_guidance_and_is_quiet_while_all_is_well(mixed, export):
    configuration, pvs = alarms(export, mixed)
    assert (configuration.tag, configuration.get("name")) == ("config", "HALL_1_")
    assert [component.get("name") for component in configuration] == ["HALL<1>:", *mixed.prefixes]
    assert {"HALL<1>:HEARTBEAT", *(f"{prefix}STATE" for prefix in mixed.prefixes)} <= set(pvs)
    for name, pv in pvs.items():
        assert [child.tag for child in pv] == ["description", "enabled", "latching", "guidance"]
        assert pv.findtext("guidance/title") and pv.findtext("guidance/details").count(". ") >= 1  # cause, then cure
        mixed.wait_for(".SEVR", "NO_ALARM", prefix=name)


def test_each_trouble_rings_one_alarm(start_girders, export):
    rig = start_girders(girders=3, site={"girders": [{}, {}, {"pots": {"offsets": None}}]})
    jammed, maintained, uncalibrated = rig.prefixes
    rig.inject("jam", cam=2)
    rig.put("Y", 0.3)
    rig.put("MODE", "Maintain", prefix=maintained)
    rig.wait_for("STATE", "Fault")
    names = alarms(export, rig)[1]
    severities = {name: rig.get(".SEVR", prefix=name) for name in names}
    assert {name: severity for name, severity in severities.items() if severity != "NO_ALARM"} == {
        f"{jammed}STATE": "MAJOR",
        f"{maintained}MODE": "MINOR",
        f"{uncalibrated}CALIBRATED": "MINOR",
    }


@pytest.mark.parametrize("kind", ["pvs", "archiver", "alarms", "db"])
def test_out_writes_what_would_be_printed_and_no_store_is_made(export, site_file, tmp_path, kind):
    site = site_file(["A:", "B:"])
    assert export(kind, site, "--out", "new/file.db").out == "new/file.db\n"
    assert Path("new/file.db").read_text() == export(kind, site).out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "site.toml"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["opi", "site.toml"], "'opi' is not one of 'db', 'pvs'"),
        (["pvs", "absent.toml"], "absent.toml: No such file"),
        (["pvs", "site.toml", "--out", "."], ".: cannot be written: Is a directory"),
        (["pvs", "site.toml", "--out", "site.toml"], "is the site file or its store"),
        (["alarms", "site.toml", "--out", "girders.sqlite"], "is the site file or its store"),
        (["db", "site.toml", "--out", "site.toml"], "site.toml is a file, and a folder is needed"),
        (["screens", "site.toml", "--out", "site.toml"], "site.toml is a file, and a folder is needed"),
    ],
)
def test_bad_usage_is_explained_and_loses_nothing(export, site_file, tmp_path, arguments, complaint):
    before = (site := site_file(["A:"])).read_text()
    ending = export(*arguments)
    assert (ending.status, ending.out) == (2, "")
    assert complaint in ending.err
    assert (list(tmp_path.iterdir()), site.read_text()) == ([site], before)


def test_a_name_too_long_for_a_record_is_refused(export, site_file):
    layout = Path(__file__).parents[2].joinpath("girder_ioc/site/built_in/lcls.toml").read_text()
    layout = layout.replace("layouts.lcls", "layouts.own").replace("BPM", "TWELVE_CHARS")
    ending = export("db", site_file(["P" * 36], f'layout = "own"\n{layout}'))
    assert ending.status == 2
    assert "TWELVE_CHARS:X:REACH:HIGH is longer than the 60 characters" in ending.err
