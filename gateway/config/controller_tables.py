"""A loop's `controller` table, one class a kind."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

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
