"""How much effort each stage of our methods gets, and where a study counts as large. No optimum depends on it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Effort:
    """For one descent. It stalls once `patience` steps close less than `least_gain` of the gap."""

    steps: int
    step_size: float  # of the first step, as a share of a parcel's saving
    patience: int = 0  # 0 never stalls
    least_gain: float = 0.0
    least_steps: int = 0  # before it may stall
    fix_every: int = 0  # steps; 0 fixes sites only at the end


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodSizes:
    """For large neighbourhood search. The number of sites in each is drawn evenly on a logarithmic scale."""

    fewest_sites: int = 15
    most_sites: int = 100
    heat: float = 0.5  # the first temperature, as a share of what a cheap move loses
    sweep_share: float = 1.0  # of the sweeps that are asked for


@dataclass(frozen=True, kw_only=True)
class Timetable:
    """The schedule for one kind of demand. Each share is of the time that is left when its stage begins."""

    explore_share: float
    # A pass of large neighbourhood search covers each free site about once.
    first_passes: int  # before the first bound, in a large study
    first_passes_share: float
    first_bound_share: float
    follow_share: float
    first_flip_passes: int = 0  # on the relaxation's plan, where no search came before it
    catch_up_passes: int = 0  # on the relaxation's plan alone, within that share
    follow_passes: int
    follow_passes_share: float
    turn_share: float  # for the search in each turn
    # The share of the gap that a turn at the root must close to earn another, in a small and in a large study.
    worth_a_turn: float
    worth_a_large_turn: float
    idle_turns: int  # that a large study may have, since a tree would do no more
    districts_share: float = 0.0  # that each later turn of a large study leaves for the districts; 0 for none


@dataclass(frozen=True, kw_only=True)
class Tuning:
    # A sweep of local search is one move for each movable site. With 0 there is no search.
    sweeps: int = 10
    long_sweeps: int = 40
    last_flips: bool = True
    # A tree does little on more free sites than this, so the time goes to the root.
    tree_sites: int = 150
    # With more than this, a tree gains nothing at all, so the turns go on to the end.
    most_tree_sites: int = 3000
    # Within a turn, the search goes on while its passes close this share of the gap.
    worth_more_passes: float = 0.02
    # A turn at the root that has time for fewer steps than this would not get back to the bound it starts from.
    least_turn_steps: int = 25
    # The districts get no time from a turn that has time for fewer steps than this.
    steps_before_districts: int = 70
    # The last flips and the result's figures get no more than this share of the time.
    most_ending_share: float = 0.4
    most_rollout_share: float = 0.08

    closed_form: Timetable = Timetable(
        explore_share=0.25,
        first_passes=3,
        first_passes_share=0.25,
        first_bound_share=0.8,
        follow_share=0.15,
        catch_up_passes=3,
        follow_passes=0,
        follow_passes_share=0.0,
        turn_share=0.4,
        worth_a_turn=0.3,
        worth_a_large_turn=0.01,
        idle_turns=0,
        districts_share=0.6,
    )
    # With more free sites than `most_tree_sites`, the bound's point is the quicker start.
    bound_first: Timetable = Timetable(
        explore_share=0.0,
        first_passes=0,
        first_passes_share=0.0,
        first_bound_share=0.33,
        follow_share=0.0,
        first_flip_passes=2,
        follow_passes=1,
        follow_passes_share=1.0,
        turn_share=0.5,
        worth_a_turn=0.3,
        worth_a_large_turn=0.01,
        idle_turns=0,
        districts_share=0.6,
    )
    root_groups: Effort = Effort(steps=60, step_size=1.0)
    later_groups_share: float = 0.8
    node_groups: Effort = Effort(steps=25, step_size=0.2, patience=3, least_gain=1 / 6, least_steps=7)
    # The first districts have this many undecided sites, and later ones twice as many each time.
    first_district_size: float = 16
    worth_larger_districts: float = 0.02  # the share of the gap that a round of districts must close to earn another
    district_groups: Effort = Effort(steps=12, step_size=0.07, patience=2, least_gain=1 / 6, least_steps=4)
    district_nodes_a_site: float = 4
    # A district's tree stops with this share of its slack left. It has none if that is under this share of the mean.
    district_slack_left: float = 0.1
    least_district_slack: float = 0.1
    # A step's Python takes as long as its kernels do on this many entries.
    entries_as_slow_as_a_step: int = 10_000
    # Customer groups are bounded to within these shares of the gap.
    root_coarseness: float = 0.1
    node_coarseness: float = 0.3
    root_probe_coarseness: float = 0.01
    node_probe_coarseness: float = 0.12
    district_coarseness: float = 0.15
    district_probe_coarseness: float = 0.05
    # What the bound may lose by far sites: a share of the gap asked for, and in a large study also of the saving.
    far_share_of_gap: float = 0.1
    far_share_of_saving: float = 3e-4
    # A run this small goes on to a proof, whatever gap is asked for.
    few_sites: int = 16
    few_entries: int = 50_000
    # With fewer plans × entries than this, every plan is costed.
    enumerated_work: float = 1.5e7
    most_movable: int = 150  # with more sites, the search doesn't anneal all at once
    # A whole district may have to change from a few large sites to many small ones, which takes a wide neighbourhood.
    wide_neighbourhoods: NeighbourhoodSizes = NeighbourhoodSizes(
        fewest_sites=40, most_sites=300, heat=0.3, sweep_share=0.45
    )
    # Where each site has more entries than this, moves are too slow for those.
    wide_entries_a_site: int = 15_000

    sample: Timetable = Timetable(
        explore_share=0.3,
        first_passes=30,
        first_passes_share=0.1,
        first_bound_share=0.25,
        follow_share=0.1,
        follow_passes=2,
        follow_passes_share=0.35,
        turn_share=0.8,
        worth_a_turn=math.inf,
        worth_a_large_turn=0.0,
        idle_turns=3,
    )
    # A space with this many free sites or fewer is enumerated.
    enumerated_sites: int = 18
    root_lp: Effort = Effort(steps=300, step_size=0.15, patience=30, least_gain=0.03, least_steps=50, fix_every=10)
    node_lp: Effort = Effort(steps=60, step_size=0.05, patience=10, least_gain=0.15, least_steps=20)
    window_sites: int = 16
    root_windows: Effort = Effort(steps=80, step_size=0.1, patience=15, least_gain=0.02)
    windows_share: float = 0.6
    node_windows: Effort = Effort(steps=25, step_size=0.13, patience=3, least_gain=1 / 6, least_steps=7)
    # Nodes are bounded by the LP where the windows' gap at the root is over this many times the LP's.
    window_tolerance: float = 1.5
    # A large study goes on to clusters if its gap is over this share of the saving, or of the cost.
    wide_gap: float = 0.005
    # With more free sites than this, it skips windows to give clusters the time.
    most_window_sites: int = 1000
    clusters: Effort = Effort(steps=1000, step_size=0.04)
    clusters_share: float = 0.8
    # With time for fewer steps of the LP, windows would only use up the run, and clusters would not get below the LP.
    lp_steps_for_windows: int = 6000
    lp_steps_for_clusters: int = 130
    # The rest of a slower step goes to the sites, as on random days, and says nothing of the work on the lists.
    most_lp_seconds_an_entry: float = 2e-8
    # With more entries than this, the search reads long lists only as far as a few open sites.
    long_entries: int = 500_000
    least_length: int = 32
    # The assignment relaxation may read this many cells before local search and windows get their turn.
    assignment_work: float = 2e9
    # With more entries, it cuts lists short at this depth, and lengthens those whose multiplier comes near the cut.
    whole_entries: int = 300_000
    first_depth: int = 64
