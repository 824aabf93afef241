"""Parts of configuration files, for the `plc` fixture."""

from tests.support.devices import PATIENT

OPERATOR, ENGINEER = "an-operator's-secret", "an-engineer's-secret"


def modbus(name, device, timeout=PATIENT):
    return f'devices.{name} = {{ url = "modbus-tcp://127.0.0.1:{device.port}", timeout = {timeout} }}\n'


def holding(offset, device="plc", more=""):
    return f'{{ device = "{device}", address = "holding:{offset}", type = "float32"{more} }}'


def loop(name="L", **changes):
    keys = {
        "period": 1,
        "pv": holding(0),
        "out": holding(10),
        "out_limits": [0, 100],
        "setpoint": 50,
        "mode": '"auto"',
        "action": '"reverse"',
        "controller": '{ kind = "pid", kp = 1, ki = 0.5 }',
    }
    return f"[loops.{name}]\n" + "".join(f"{k} = {v}\n" for k, v in (keys | changes).items())


def written(folder, plc, *parts, timeout=PATIENT):
    """A file for a gateway on a free port, with the tokens "desk" and "tuner"."""
    (folder / "desk.token").write_text(OPERATOR)
    (folder / "tuner.token").write_text(ENGINEER)
    http = """
        http.listen = "127.0.0.1:0"
        http.tokens.desk = { role = "operator", secret = { file = "desk.token" } }
        http.tokens.tuner = { role = "Engineer", secret = { file = "tuner.token" } }
    """
    path = folder / "plant.toml"
    path.write_text(http + modbus("plc", plc, timeout) + "".join(parts), "utf-8")
    return path
