"""The effort for a run that may change only a few sites: a good plan comes quickly, so the time goes to the bound."""

from dataclasses import replace

from ...plan.rules import Rules
from ..tuning import Effort, Tuning


def tuning_for(rules: Rules) -> Tuning:
    usual = Tuning()
    if not len(rules.radii):
        return usual
    return replace(
        usual,
        closed_form=replace(
            usual.closed_form,
            explore_share=0.06,
            first_passes=1,
            first_passes_share=0.08,
            first_bound_share=0.9,
            follow_share=0.3,
            catch_up_passes=0,
            worth_a_large_turn=0.15,
            # The limit on changes ties all districts together, and one tree does well under it.
            districts_share=0.0,
        ),
        bound_first=replace(usual.bound_first, districts_share=0.0),
        root_groups=Effort(steps=120, step_size=1.2),
        root_lp=replace(usual.root_lp, patience=0),
        sample=replace(usual.sample, first_bound_share=0.5),
        far_share_of_saving=1e-4,
    )
