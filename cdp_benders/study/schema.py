"""The keys of `study.toml`, with their defaults and ranges."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from .limits import MAX_NUMBER

STUDY_FORMAT = 1

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Dissimilarity = Annotated[float, Field(gt=0, le=1)]
Size = Annotated[float, Field(ge=0, allow_inf_nan=True)]  # inf for no limit
Amount = Annotated[float, Field(ge=0, le=1e12)]
Speed = Annotated[float, Field(gt=0, le=200)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @classmethod
    def key_names(cls) -> list[str]:
        """As the user writes them."""
        return [field.alias or name for name, field in cls.model_fields.items()]


class Choice(Section):
    model: Literal["logit", "mixed_logit", "nested_logit", "probit", "nearest"] = "logit"
    exact: bool = False  # solve and evaluate in closed form, unless an option asks for a sample
    scale: Positive = 1.0
    scenarios: Annotated[int, Field(ge=1)] = 50
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    metric: Literal["euclidean", "manhattan", "walking"] = "euclidean"
    max_distance: Positive | None = None
    # The logarithmic term is ln(1 + distance), so a site next door keeps a finite utility.
    distance_term: Literal["linear", "log"] = "linear"
    # Mixed logit: the law of the distance coefficient, whose mean is `distance` and deviation `distance_sd`.
    mixing: Literal["lognormal", "normal"] = "lognormal"
    # Nested logit: site type -> dissimilarity. An absent type has 1, which is plain logit.
    nests: dict[str, Dissimilarity] = {}
    site_nest: Dissimilarity | None = None  # in place of `nests`: one nest of all sites, rivals included


class Category(Section):
    distance: Annotated[float, Field(lt=0)]
    distance_sd: NonNegative = 0.0
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    home: float = 0.0
    attributes: dict[str, float] = {}


class Uptake(Section):
    """The share of a category that would choose a lone site at a distance."""

    distance: NonNegative
    share: Annotated[float, Field(gt=0, lt=1)]


class Factors(Section):
    demand: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    uptake: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0  # on the odds of a site against home
    home_cost: Annotated[float, Field(ge=0, le=1e6)] = 1.0


# The least `site_nest` of an exact run or a fit. With less, the odds that matter don't fit in a float.
LEAST_DISSIMILARITY = 0.05


class Fitted(Section):
    """One fit's coefficients at scale 1: `distance`, `home`, and then the attributes' in alphabetical order."""

    categories: Annotated[list[str], Field(min_length=1)]  # that share them
    estimates: Annotated[list[float], Field(min_length=2)]
    covariance: list[list[float]]
    separate: bool | None = None  # the categories share none: the estimates hold those of each in turn
    shares: bool | None = None  # each category's share follows the coefficients
    site_nest: bool | None = None  # it is the last estimate


class Rental(Section):
    """Compartments that a site may add for one season, at a cost in each period of it."""

    season: str
    compartments: Annotated[int, Field(ge=1, le=10**9)]
    cost: Amount


class SiteType(Section):
    capacity: Size | list[Size] | None = None
    compartments: Size | list[Size] | None = None
    fixed_cost: NonNegative | list[NonNegative] = 0.0
    min_demand: NonNegative = 0.0
    cost_factor: NonNegative = 1.0
    handling_cost: NonNegative = 0.0
    opening_cost: NonNegative | list[NonNegative] = 0.0
    closing_cost: NonNegative = 0.0
    rented: list[Rental] = []


class Limits(Section):
    max_sites: Annotated[int, Field(ge=0)] | None = None
    budget: Annotated[float, Field(ge=0, le=MAX_NUMBER)] | None = None
    investment: Annotated[float, Field(ge=0, le=MAX_NUMBER)] | None = None


class Rule(Section):
    """One `[[rules]]` table: a count, a spacing, a coverage or a service promise."""

    name: str = ""
    where: dict[str, Any] = {}  # column -> a value or a list of them
    per: str | None = None
    at_most: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    at_least: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    apart: Positive | None = None
    cover: Annotated[float, Field(ge=0, le=1)] | None = None
    within: NonNegative | None = None
    weight: str | None = None
    turned_away_at_most: Annotated[float, Field(ge=0, le=1)] | None = None
    season: str | None = None
    except_: Annotated[list[Any] | None, Field(alias="except")] = None  # areas of `per`

    @property
    def is_count(self) -> bool:
        return self.at_most is not None or self.at_least is not None


class Money(Section):
    currency: Annotated[str, Field(max_length=20)] = ""
    period: Literal["day", "week", "month", "year"] | None = None
    years: Annotated[float, Field(ge=0.01, le=1000)] | None = None  # over which one-off costs are spread
    interest: Annotated[float, Field(ge=0, le=1)] = 0.0


class Season(Section):
    periods: Annotated[float, Field(gt=0, le=1e6)]
    demand: Annotated[float, Field(ge=0, le=1000)]  # a factor on all demand
    name: str = ""


class Operations(Section):
    """How parcels come and go within a period."""

    days: Annotated[int, Field(ge=1, le=366)] = 7
    # Shares collected on the day of delivery, the next day, and so on.
    collection: Annotated[list[NonNegative], Field(max_length=366)] = [0.6, 0.25, 0.15]
    weekdays: list[NonNegative] | None = None
    peak: Annotated[float, Field(gt=0, le=1000)] = 1.0
    overflow: Literal["home", "next"] = "home"
    overflow_distance: NonNegative | None = None
    service_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    plan_for: Literal["capacity", "days"] = "capacity"
    seasons: Annotated[list[Season], Field(max_length=53)] = []
    turn_away_cost: Annotated[float, Field(ge=0, le=1e9)] = 0.0


class VanTotals(Section):
    """What today's vans drive and work in a period."""

    km: Positive | None = None
    hours: Positive | None = None


class Vans(Section):
    days: Annotated[float, Field(gt=0, le=366)]
    shift_hours: Annotated[float, Field(gt=0, le=24)]
    load: Annotated[float, Field(ge=1, le=1e9)]
    cost_per_hour: Amount
    cost_per_km: Amount
    cost_per_route: Amount = 0.0
    speed: Speed = 25.0
    depot_speed: Speed = 50.0
    detour: Annotated[float, Field(gt=0, le=10)] = 1.3
    home_minutes: Amount = 1.3
    site_minutes: Amount = 3.0
    parcel_minutes: Amount = 0.3
    parcels_per_stop: Annotated[float, Field(ge=1, le=1e6)] = 1.0
    failed_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    co2_per_km: Amount = 0.26
    car_co2_per_km: Amount = 0.17
    car_trip_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    today: VanTotals | None = None


class Report(Section):
    # Distances at which to give the share of parcels near an open site. Round ones are chosen where there are none.
    coverage: Annotated[list[NonNegative], Field(max_length=100)] = []


class Data(Section):
    """The file of each table, relative to `study.toml`."""

    sites: str | Annotated[list[str], Field(min_length=1, max_length=100)]
    zones: str | None = None
    demand: str | None = None
    rankings: str | None = None
    site_costs: str | None = None
    distances: str | None = None
    streets: str | None = None
    depots: str | None = None


class FileOptions(Section):
    """What a table's file may leave in doubt."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    unit: Literal["km", "m", "mi", "ft"] | None = None
    crs: str | None = None  # "" for plain lengths
    layer: str | None = None
    header: bool | None = None  # false names the columns "1", "2" and so on
    separator: str | None = None
    day_first: bool | None = None
    keep: dict[str, Any] = {}  # column -> a value, a list of them, or true for any
    keep_all: dict[str, Any] = {}  # likewise, but every column must match
    missing: list[Any] = []  # what stands for an empty cell
    prefix: str | None = None
    rows: Literal["subzone", "site"] | None = None
    skip_unknown: bool | None = None
    parcel_rate: Annotated[float, Field(gt=0, le=1e6)] | None = None
    join: str | None = None  # a second file, which has further columns for the same ids
    join_on: str | None = None  # the heading of its ids


TableName = Literal["demand", "sites", "zones", "site_costs", "distances", "rankings", "orders", "volumes", "depots"]


class Settings(Section):
    """The whole of `study.toml`."""

    format: int = STUDY_FORMAT
    name: str = ""
    data: Data
    choice: Choice = Choice()
    categories: dict[str, Category] = {}
    fitted: dict[str, Fitted] = {}
    site_types: dict[str, SiteType] = {}
    limits: Limits = Limits()
    rules: list[Rule] = []
    money: Money = Money()
    operations: Operations = Operations()
    vans: Vans | None = None
    report: Report = Report()
    factors: Factors = Factors()
    # Only their own commands check these.
    years: list[dict[str, Any]] = []
    futures: list[dict[str, Any]] = []
    columns: dict[TableName, dict[str, str]] = {}
    files: dict[TableName, FileOptions] = {}
    defaults: dict[TableName, dict[str, Any]] = {}
    values: dict[TableName, dict[str, dict[str, Any]]] = {}  # column -> the user's word -> ours
