import json
import logging

from gateway.system.log import FlapFilter, LogFormat, logging_to_stderr

log = logging.getLogger("gateway.test")


def test_a_devices_words_cannot_forge_a_line(capfd):
    for layout in LogFormat:
        with logging_to_stderr(layout=layout):
            log.warning("device says %s", "a\nb\x1b[2J", extra={"subject": "plc"})
    text, as_json = capfd.readouterr().err.splitlines()
    assert text.endswith(r"WARNING device says a\nb\x1b[2J")
    assert json.loads(as_json).items() >= {"level": "warning", "subject": "plc"}.items()


def test_a_flapping_loop_gets_ten_lines_and_then_a_summary_a_minute():
    def record(text, **details):
        return logging.makeLogRecord({"msg": text, "subject": "L", **details})

    flaps = FlapFilter()
    assert sum(flaps.passes(record(f"change {n}"), n) for n in range(50)) == 10
    assert flaps.passes(record("an operator's change", who="desk"), 50)
    assert flaps.passes(record("another loop", subject="K"), 50)
    assert list(flaps.summaries(59)) == []
    (summary,) = flaps.summaries(60)
    assert summary.getMessage() == "change 49 (the last of 40 more changes)"
    assert list(flaps.summaries(120)) == []
    assert flaps.passes(record("after a quiet minute"), 121)
