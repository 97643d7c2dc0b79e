import json


def write_plan(folder, study, levels):
    """A plan as a planner might write it, with only the sites and their sizes."""
    sites = study.sites
    entries = [
        {"site": site, "capacity": sites.capacity[index, level], "fixed_cost": sites.fixed_cost[index, level]}
        for index, (site, level) in enumerate(zip(sites.ids, levels, strict=True))
        if level >= 0
    ]
    folder.mkdir(exist_ok=True)
    (folder / "resized_plan.json").write_text(json.dumps({"open_sites": entries}))
    return folder
