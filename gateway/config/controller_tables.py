"""A loop's `controller` table, one class a kind."""

from dataclasses import asdict
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    model_validator,
)

from controllers import Fopid, Law, LeadLag, Localization, Prefilter, TransferFunction
from controllers.laws.pid_forms import (
    GainAndTimes,
    ParallelGains,
    PidForm,
    default_filter,
    to_parallel,
)
from controllers.runtime import LARGEST_VALUE
from gateway.config.gain_keys import (
    GAIN_KEYS,
    TIME_FORM_KEYS,
    FormName,
    require_one_form,
)
from gateway.config.problems import Advice
from gateway.config.spans import NO_SPANS, Spans
from gateway.config.values import Duration, Number, Positive, Table

_KINDS = ("pid", "fopid", "localization", "lead-lag", "transfer-function")
_PROPORTIONAL_KEYS = ("kp", "kc", "pb")


class _Controller(Table):
    kind: str

    def plain(self) -> dict[str, Any]:
        """As it is shown and saved. Saved gains rest on this, so a release must not change it."""
        table = self.model_dump(by_alias=True, exclude_none=True)
        return table | {"kind": self.kind.strip().lower()}


def _some_gain(kc: float) -> float:
    if not kc:
        raise ValueError("must not be 0; for integral action alone, write kp = 0 and ki")
    return kc


def _some_time(ti: float) -> float:
    if not ti:
        raise ValueError("must be above 0; for no integral action, give no ti (`set --ti off`)")
    return ti


class PrefilterTable(Table):
    num: list[Number] = Field(default=[1.0])
    den: list[Number] = Field(description="the denominator, from the highest power of s down")


class PidTable(_Controller):
    model_config = ConfigDict(
        json_schema_extra={"oneOf": [{"required": [key]} for key in _PROPORTIONAL_KEYS]}
    )

    form: FormName | None = Field(default=None, description='of kc, ti and td; "isa" by default')
    kp: Number | None = Field(default=None, description="the proportional gain")
    ki: Number = 0.0
    kd: Number = 0.0
    kc: Annotated[Number, AfterValidator(_some_gain)] | None = Field(
        default=None, description="the controller gain, in units of output for each unit of PV"
    )
    pb: Positive | None = Field(default=None, description="the proportional band, in percent")
    ti: Annotated[Duration, AfterValidator(_some_time)] | None = Field(
        default=None, description="the integral time"
    )
    td: Duration | None = Field(default=None, description="the derivative time")
    tf: Duration | None = None
    p_weight: Number = 1.0
    d_weight: Number = 0.0
    prefilter: PrefilterTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _ask_for_a_gain(cls, table: Any) -> Any:
        if not isinstance(table, dict) or any(table.get(k) is not None for k in _PROPORTIONAL_KEYS):
            return table
        if table.keys() & TIME_FORM_KEYS:
            return table | {"kc": Advice("is required: the controller gain, or pb in its place")}
        return table | {"kp": Advice("is required: the proportional gain, or kc or pb")}

    @model_validator(mode="after")
    def _in_one_form(self) -> Self:
        if self.kp is None or not self.model_fields_set.isdisjoint(("form", *TIME_FORM_KEYS)):
            given = self.model_dump(include=self.model_fields_set, exclude_none=True)
            require_one_form(given, self.form)
            self.require_orders_for(self.written_form)
        return self

    @property
    def written_form(self) -> PidForm:
        return self.form or (PidForm.ISA if self.kp is None else PidForm.PARALLEL)

    @property
    def orders(self) -> tuple[float, float]:
        return 1.0, 1.0

    def require_orders_for(self, form: PidForm) -> None:
        if form is PidForm.SERIES and self.orders != (1, 1):
            raise ValueError('the series form needs lambda and mu of 1; use form "isa"')

    def gain_and_times(self, spans: Spans) -> GainAndTimes:
        """Of a table that has kc or pb."""
        return GainAndTimes(self.kc or spans.invert(self.pb or 0), self.ti, self.td or 0.0)

    def parallel_gains(self, spans: Spans) -> ParallelGains:
        if self.kp is not None:
            return ParallelGains(self.kp, self.ki, self.kd)
        gains = to_parallel(self.gain_and_times(spans), self.written_form)
        if not all(abs(gain) < LARGEST_VALUE for gain in gains):
            raise ValueError(f"kp, ki and kd must come out smaller than {LARGEST_VALUE:g}")
        return gains

    def law(self, period: float | None = None, spans: Spans = NO_SPANS) -> Fopid:
        tf = default_filter(self.td, period) if self.tf is None and self.td else self.tf
        prefilter = Prefilter(self.prefilter.num, self.prefilter.den) if self.prefilter else None
        weights = self.p_weight, self.d_weight
        return Fopid(*self.parallel_gains(spans), *self.orders, tf, *weights, prefilter)

    def plain(self) -> dict[str, Any]:
        table = super().plain()
        if self.kp is not None:
            table.pop("form", None)
            return table
        gains = {key: table[key] for key in TIME_FORM_KEYS if key in table} | {"td": self.td or 0.0}
        rest = {key: value for key, value in table.items() if key not in GAIN_KEYS}
        return {"kind": table["kind"], "form": self.written_form.value} | gains | rest


class FopidTable(PidTable):
    lambda_: Positive = Field(default=1.0, alias="lambda", lt=2)
    mu: Positive = Field(default=1.0, lt=2)

    @property
    def orders(self) -> tuple[float, float]:
        return self.lambda_, self.mu


class LocalizationTable(_Controller):
    c: Positive = Field(description="the speed of the wanted response, in rad/s")
    k: Number = Field(description="the gain")
    t: Duration = Field(gt=0, description="the time constant of the filter")
    order: int = Field(default=2, strict=True, ge=2, le=3)

    def law(self, period: float | None = None, spans: Spans = NO_SPANS) -> Law:
        return Localization(self.c, self.k, self.t, self.order)


class LeadLagTable(_Controller):
    k: Number = Field(description="the static gain")
    lead: Duration = Field(gt=0, description="the time constant of the numerator")
    lag: Duration = Field(gt=0, description="the time constant of the denominator")
    alpha: Positive = Field(default=1.0, le=2)

    def law(self, period: float | None = None, spans: Spans = NO_SPANS) -> Law:
        return LeadLag(self.k, self.lead, self.lag, self.alpha)


class TransferFunctionTable(_Controller):
    num: list[Number] = Field(description="the numerator, from the highest power of s down")
    den: list[Number] = Field(description="the denominator, from the highest power of s down")

    def law(self, period: float | None = None, spans: Spans = NO_SPANS) -> Law:
        return TransferFunction(self.num, self.den)


def _kind_of(table: Any) -> str | None:
    return f"<{str(table.get('kind')).strip().lower()}>" if isinstance(table, dict) else None


ControllerTable = Annotated[
    Annotated[PidTable, Tag("<pid>")]
    | Annotated[FopidTable, Tag("<fopid>")]
    | Annotated[LocalizationTable, Tag("<localization>")]
    | Annotated[LeadLagTable, Tag("<lead-lag>")]
    | Annotated[TransferFunctionTable, Tag("<transfer-function>")],
    Discriminator(
        _kind_of,
        custom_error_type="controller_kind",
        custom_error_message=f"must be a table whose kind is one of {', '.join(_KINDS)}",
    ),
]
_TABLE: TypeAdapter[ControllerTable] = TypeAdapter(ControllerTable)


def table_of(law: Law) -> dict[str, Any]:
    """The `controller` table for a tuning method's law, without keys that say nothing."""
    if isinstance(law, Localization):
        return {"kind": "localization", **asdict(law)}
    if isinstance(law, TransferFunction):
        return {"kind": "transfer-function", "num": list(law.num), "den": list(law.den)}
    assert isinstance(law, Fopid)
    orders = {} if law.lambda_ == law.mu == 1 else {"lambda": law.lambda_, "mu": law.mu}
    table: dict[str, Any] = {
        "kind": "fopid" if orders else "pid",
        "kp": law.kp,
        "ki": law.ki,
        "kd": law.kd,
    }
    extras = {key: getattr(law, key) for key in ("tf", "p_weight", "d_weight")}
    table |= orders | {k: v for k, v in extras.items() if v != PidTable.model_fields[k].default}
    if law.prefilter:
        table["prefilter"] = {"num": list(law.prefilter.num), "den": list(law.prefilter.den)}
    return table


def parsed(table: object) -> ControllerTable:
    """Raises pydantic's ValidationError."""
    return _TABLE.validate_python(table)


def law_of(table: object, period: float | None = None, spans: Spans = NO_SPANS) -> Law:
    """Raises ValueError, as pydantic's ValidationError where a key is at fault."""
    return parsed(table).law(period, spans)
