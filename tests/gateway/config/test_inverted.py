from types import SimpleNamespace

import pytest

from controllers import Limits
from gateway.config import ConfigError
from gateway.scan.plan import plan_scans
from tests.support.configs import holding, loop, modbus
from tests.support.virtual import load_text

PLANT = (
    modbus("plc", SimpleNamespace(port=502))
    + modbus("far", SimpleNamespace(port=503))
    + "".join(f"tags.{name} = {holding(20 + 2 * n)}\n" for n, name in enumerate("XYZFU"))
    + f"""
    tags.V = {holding(40, more=", range = [0, 50]")}
    tags.W = {holding(42, "far", more=", range = [0, 100]")}
    [processes.P]
    inputs = ["W", "U", "V", "F"]
    outputs = ["Z", "Y", "X"]
    model = [
        ["1", "1", "1", "1"],
        ["4*exp(-3*s)/(6*s+1)", "1", "exp(-9*s)/(6*s+1)", "3*exp(-9*s)/(6*s+1)"],
        ["exp(-7*s)/(9*s+1)", "1", "2*exp(-5*s)/(9*s+1)", "5*exp(-5*s)/(9*s+1)"],
    ]
    """
)


def member(name, pv, **keys):
    table = loop(name, pv=f'"{pv}"', **keys).replace("out_limits = [0, 100]\n", "")
    return table.replace(f"out = {holding(10)}\n", "")


def file(first='{ out = "V" }', more="", a=(), **changes):
    keys = {"process": '"P"', "loops": '["A", "B"]', "outputs": f'[{first}, {{ out = "W" }}]'}
    table = "".join(f"{key} = {value}\n" for key, value in (keys | changes).items())
    loops = member("A", **{"pv": "X"} | dict(a)) + member("B", "Y")
    return f'{PLANT}{loops}{more}[decouplers.D]\nkind = "inverted"\n{table}'


PULSED = f'{{ out = "U", pulse.cycle = "10s", handshake.heartbeat = {holding(50)} }}'
U_AS_V = '["W", "U", "V", "F"]', '["W", "V", "U", "F"]'
FLOW = member("FC", "F", out='"V"', mode='"cascade"')
SELECTOR = member("G", "U", out='"S"') + '[selectors.S]\nkind = "low"\nout = "V"\n'
SPLITTER = '[splitters.S]\noutputs = [{ out = "V", from = [0, 40], to = [50, 0] }]\n'


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        (file(), (-1 / 2, -1 / 4)),
        (file('{ out = "S" }', SELECTOR), (-1 / 2, -1 / 4)),
        (file('{ out = "FC" }', FLOW), (-1 / 5, -3 / 4)),
        (file('{ out = "V", curve = { at = [0, 30, 100], out = [50, 40, 0] } }'), (1, 1 / 8)),
        (file(PULSED).replace(*U_AS_V), (-50, -1 / 400)),
    ],
    ids=["valve", "selector", "inner loop", "curve", "pulse"],
)
def test_loops_and_outputs_choose_their_part_of_the_process(tmp_path, text, gains):
    config = load_text(tmp_path, text)
    elements = config.decouplers[0].decoupling.realise(1).elements
    assert (elements[0, 1].gain, elements[1, 0].gain) == pytest.approx(gains)
    assert (elements[0, 1].dead_time, elements[1, 0].dead_time) == (2, 6)
    assert not [each for each in config.warnings if "decouplers" in each]
    (plan,) = plan_scans(config)
    assert plan.name == "1s far+plc"
    assert plan_scans(config, shadow=True)[0].bank.graph.inverted == config.decouplers


def test_each_loop_owns_its_valve(tmp_path):
    config = load_text(tmp_path, file('{ out = "V", out_rate = 2, on_fault = 5 }'))
    out = config.loop_named["A"].out
    assert (out.to, out.limits, out.on_fault) == ("V", Limits(0, 50, 2), 5)


@pytest.mark.parametrize(
    ("delays", "warning"),
    [
        (None, "input_delays: is not set, so output 2 is delayed by 2 s"),
        ('["0s", "2s"]', None),
        ('["0s", "0s"]', "d12 = -g12/g11 would have to act 2 s before its input moves"),
    ],
)
def test_check_warns_of_a_delay_that_is_not_stated_and_of_a_prediction(tmp_path, delays, warning):
    text = file(**{"input_delays": delays} if delays else {}).replace("exp(-7*s)", "exp(-3*s)")
    found = [each for each in load_text(tmp_path, text).warnings if "decouplers.D" in each]
    assert len(found) == bool(warning)
    assert all(warning in each for each in found)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (file(process='"Q"'), "process: there is no [processes.Q]; the file has P"),
        (file(outputs='[{ out = "V" }]'), "outputs: needs 2 tables, one for each of loops"),
        (file(a={"pv": "U"}), "A measures U, which is not among the outputs of process P"),
        (file(a={"pv": "Y"}), "two of its loops measure Y"),
        (file(a={"period": 2}), "must all have the same period"),
        (file(a={"out_rate": 2}), "loops.A.out_rate: belongs on its output in decoupler D"),
        (
            file(a={"out": '"U"'}).replace("tags.U = {", "tags.U = { range = [0, 1],"),
            "D takes this",
        ),
        (file(a={"bias": 2}).replace("ki = 0.5", "ki = 0"), "A cannot have a bias"),
        (file(input_delays='["1s"]'), "input_delays needs 2 values"),
        (file(lag=0), "decouplers.D.lag"),
        (file('{ out = "S" }', SPLITTER), "A moves the splitter S"),
        (file('{ out = "B" }'), "A moves B and Y, and process P has no such input"),
        (
            file(
                '{ out = "FC" }',
                FLOW.replace("= 50", '= { ratio = 1, of = "U" }\nsetpoint_limits = [0, 2]'),
            ),
            "A moves the ratio of FC",
        ),
        (
            file().replace("exp(-7*s)/(9*s+1)", "1/s"),
            "decouplers.D: d12 = -g12/g11 would integrate",
        ),
    ],
    ids=lambda each: each[:40] if "\n" not in each else "",
)
def test_what_cannot_run_is_refused_once_with_its_cause(tmp_path, text, problem):
    with pytest.raises(ConfigError) as caught:
        load_text(tmp_path, text)
    assert problem in str(caught.value)
    assert len(str(caught.value).splitlines()) == 1
