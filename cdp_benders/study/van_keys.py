"""Checks on `[vans]`, and on the keys that it replaces."""

from .schema import Settings

# More minutes than these were surely meant as seconds.
MOST_MINUTES = {"home_minutes": 20, "site_minutes": 60, "parcel_minutes": 5}
FROM_THE_VANS = "with [vans], delivery costs come from the vans' routes"


def seconds_for_minutes(minutes: float) -> str:
    return f"{minutes:g} minutes is far too long; if these are seconds, write {minutes / 60:.3g}"


def van_faults(settings: Settings) -> list[str]:
    vans = settings.vans
    if vans is None:
        return []
    causes = [
        f"vans.{key}: {seconds_for_minutes(getattr(vans, key))}"
        for key, most in MOST_MINUTES.items()
        if getattr(vans, key) > most
    ]
    replaced = [
        f"site_types.{name}.cost_factor"
        for name, kind in settings.site_types.items()
        if "cost_factor" in kind.model_fields_set
    ]
    replaced += ["defaults.sites.cost_factor"] * ("cost_factor" in settings.defaults.get("sites", {}))
    replaced += ["defaults.zones.home_cost"] * ("home_cost" in settings.defaults.get("zones", {}))
    return causes + [f"{key}: {FROM_THE_VANS}, so remove this key" for key in replaced]


def van_table_faults(settings: Settings) -> list[str]:
    data = settings.data
    if settings.vans is None:
        return ["data.depots has no use without [vans]"] * (data.depots is not None)
    causes = {
        "[vans] needs a table of depots; set depots under [data]": data.depots is None,
        "[vans] needs to know where customers live, so give a demand table in place of rankings": data.demand is None,
        f"data.site_costs: {FROM_THE_VANS}, so remove this table": data.site_costs is not None,
    }
    return [cause for cause, applies in causes.items() if applies]
