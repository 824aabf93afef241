"""A loop's `controller` table, one class a kind."""

from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, TypeAdapter

from controllers import Fopid, Law, LeadLag, Localization, Prefilter, TransferFunction
from gateway.config.values import Duration, Number, Positive, Table

_KINDS = ("pid", "fopid", "localization", "lead-lag", "transfer-function")


class _Controller(Table):
    kind: str


class PrefilterTable(Table):
    num: list[Number] = Field(default=[1.0])
    den: list[Number] = Field(description="the denominator, from the highest power of s down")


class PidTable(_Controller):
    kp: Number = Field(description="the proportional gain")
    ki: Number = 0.0
    kd: Number = 0.0
    tf: Duration | None = None
    p_weight: Number = 1.0
    d_weight: Number = 0.0
    prefilter: PrefilterTable | None = None

    def law(self) -> Law:
        prefilter = Prefilter(self.prefilter.num, self.prefilter.den) if self.prefilter else None
        return Fopid(**self.model_dump(exclude={"kind", "prefilter"}), prefilter=prefilter)


class FopidTable(PidTable):
    lambda_: Positive = Field(default=1.0, alias="lambda", lt=2)
    mu: Positive = Field(default=1.0, lt=2)


class LocalizationTable(_Controller):
    c: Positive = Field(description="the speed of the wanted response, in rad/s")
    k: Number = Field(description="the gain")
    t: Duration = Field(gt=0, description="the time constant of the filter")
    order: int = Field(default=2, strict=True, ge=2, le=3)

    def law(self) -> Law:
        return Localization(self.c, self.k, self.t, self.order)


class LeadLagTable(_Controller):
    k: Number = Field(description="the static gain")
    lead: Duration = Field(gt=0, description="the time constant of the numerator")
    lag: Duration = Field(gt=0, description="the time constant of the denominator")
    alpha: Positive = Field(default=1.0, le=2)

    def law(self) -> Law:
        return LeadLag(self.k, self.lead, self.lag, self.alpha)


class TransferFunctionTable(_Controller):
    num: list[Number] = Field(description="the numerator, from the highest power of s down")
    den: list[Number] = Field(description="the denominator, from the highest power of s down")

    def law(self) -> Law:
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


def law_of(table: object) -> Law:
    """Raises ValueError, as pydantic's ValidationError where a key is at fault."""
    parsed: ControllerTable = TypeAdapter(ControllerTable).validate_python(table)
    return parsed.law()
