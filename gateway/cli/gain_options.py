"""The gains of a PID, as options of `set` and `stability`."""

from typing import Annotated

from gateway.cli.tune_options import Number, Text, option

Kp = Annotated[Number, option("X", "The proportional gain of kp + ki/s + kd*s.")]
Ki = Annotated[Number, option("X", "Its integral gain, per second.")]
Kd = Annotated[Number, option("X", "Its derivative gain, in seconds.")]
Kc = Annotated[Number, option("X", "Instead: the gain of kc*(1 + 1/(ti*s) + td*s).")]
Pb = Annotated[Number, option("PERCENT", "In place of --kc: the proportional band.")]
Ti = Annotated[Text, option("D|off", "The integral time, such as 60s or 2min.")]
Td = Annotated[Text, option("D", "The derivative time.")]
Form = Annotated[Text, option("isa|series", "The form of --kc, --ti and --td.")]
Tf = Annotated[Text, option("D", "The derivative's filter; default td/10, or two periods.")]


def given_gains(**options: object) -> dict[str, object]:
    """As keys of a controller's table, in which a `ti` of None is no integral action."""
    gains = {key.rstrip("_"): value for key, value in options.items() if value is not None}
    if str(gains.get("ti", "")).strip().lower() in ("off", "none", "inf"):
        gains["ti"] = None
    return gains
