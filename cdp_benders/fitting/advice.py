"""Which model to plan with, in a planner's words."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..options import ABSENT
from ..report.wording import Answer, number, percent
from ..runtime.console import as_command
from ..study.schema import LEAST_DISSIMILARITY
from ..study.synthetic.writing import toml_value
from .estimate import TELLING_ERROR, Estimation, ModelTrial

# Standard errors by which one model must lead another on held-out orders.
_CLEAR_LEAD = 2.0
# Models that are all but the same differ by next to nothing, with an error that is smaller still.
_LEAST_ERROR = 1.0
_SIDE_BY_SIDE = 5
_UNCERTAIN = "so the saving of a dense plan is uncertain"


class Request(NamedTuple):
    """What `fit` was given. Paths are as the user wrote them, and None for objects."""

    study: str | Path | None
    orders: str | Path | None
    overrides: Mapping[str, Any]

    def again(self, *, nest: bool, classes: int) -> str:
        """The command, or else the call, that fits this other model."""
        if self.study is None or self.orders is None:
            return "fit(study, orders" + ", nest=True" * nest + f", classes={classes}" * (classes > 1) + ")"
        flags = ["--nest"] * nest + ["--classes", str(classes)] * (classes > 1)
        for key, value in self.overrides.items():
            flags += ["--set", f"{key}={ABSENT if value is None else toml_value(value)}"]
        out = "fitted" + "-nest" * nest + f"-{classes}-classes" * (classes > 1)
        study, orders = (f"./{path}" if str(path).startswith("-") else str(path) for path in (self.study, self.orders))
        return as_command("cdp-benders", "fit", study, "--orders", orders, *flags, "--out", out)


class Refit(NamedTuple):
    """Advice that ends in a command."""

    reason: str
    command: str

    def __str__(self) -> str:
        return f"{self.reason} {self.command}"


def model_name(classes: int, nest: bool) -> str:
    if classes == 1:
        return "logit with a nest" if nest else "plain logit"
    return f"{classes} classes" + " with a nest" * nest


def rejection(estimation: Estimation, request: Request) -> Refit | None:
    if estimation.nest_test is None or not estimation.nest_test.rejects:
        return None
    return Refit(
        "The orders reject plain logit: sites that stand close together share their customers. A plan from this fit "
        "would open too many sites, and save less than it promises. Fit again with a nest:",
        request.again(nest=True, classes=estimation.classes),
    )


def nest_range(estimation: Estimation) -> tuple[float, float]:
    assert estimation.site_nest is not None
    assert estimation.site_nest_error is not None
    margin = 1.96 * estimation.site_nest_error
    return max(estimation.site_nest - margin, LEAST_DISSIMILARITY), min(estimation.site_nest + margin, 1.0)


def nest_answer(estimation: Estimation) -> Answer:
    question = "Do sites share customers?"
    if estimation.site_nest is not None:
        low, high = nest_range(estimation)
        sentences = [
            f"site_nest is {estimation.site_nest:.2f} (95% range {low:.2f} to {high:.2f}), where 1 is plain logit.",
            f"{_SIDE_BY_SIDE} sites side by side have {_SIDE_BY_SIDE**estimation.site_nest:.1f} times the odds of one.",
        ]
        if high < 1:
            return Answer(question, "Yes", sentences)
        is_vague = low < 1 - 2 * 1.96 * TELLING_ERROR
        return Answer(question, "Can't tell" if is_vague else "No sign of it", sentences, is_vague)
    if estimation.nest_test is None:
        sentence = f"Volumes can't tell whether sites close together share their customers, {_UNCERTAIN}."
        return Answer(question, "Can't tell", [sentence], True)
    if estimation.nest_test.rejects:
        return Answer(question, "Yes", ["This fit does not allow for it."], True)
    if estimation.nest_test.verdict == "passed":
        return Answer(question, "No sign of it", ["The orders show no need for a nest of sites."])
    cause = "Today's sites are too far apart, or the orders too few,"
    if not estimation.nest_test.is_sound:
        cause = "Some orders went too far"
    sentence = f"{cause} to tell whether sites close together share their customers, {_UNCERTAIN}."
    return Answer(question, "Can't tell", [sentence], True)


def nest_doubts(estimation: Estimation) -> list[str]:
    if estimation.site_nest is None or estimation.site_nest_error is None:
        return []
    doubts = []
    if estimation.site_nest == 1:
        doubts.append(
            "site_nest stopped at its upper bound of 1, which is plain logit. Its error counts only downward, in "
            "the range of a plan's saving too"
        )
    if estimation.site_nest == LEAST_DISSIMILARITY:
        doubts.append(
            f"site_nest stopped at its lower bound of {LEAST_DISSIMILARITY}: customers nearly always take their best "
            "site. The truth may be lower still, so the errors are approximate. If the carrier assigns the nearest "
            "site, the orders do not show a choice among sites"
        )
    if estimation.site_nest_error > TELLING_ERROR:
        doubts.append(
            f"Today's sites are too far apart, or the orders too few, to settle site_nest (standard error "
            f"{estimation.site_nest_error:.2g}), {_UNCERTAIN}"
        )
    return doubts


def is_clearly_behind(model: ModelTrial) -> bool:
    return model.behind > _CLEAR_LEAD * max(model.behind_error, _LEAST_ERROR)


def status(model: ModelTrial) -> str:
    return "Clearly worse" if is_clearly_behind(model) else "About as good as the best" if model.behind else "Best"


def _enough_classes(estimation: Estimation) -> int:
    """The fewest that predict about as well as any number."""
    return min(model.classes for model in estimation.models if not is_clearly_behind(model))


def fewer_classes(estimation: Estimation, request: Request) -> Refit | None:
    """A nest stays either way: all the orders say more of it than a fifth, and a plan's range allows for its error."""
    if estimation.classes == 1 or (enough := _enough_classes(estimation)) == estimation.classes:
        return None
    return Refit(
        f"{estimation.classes} classes predict held-out {held_out_units(estimation)} no better than {enough}, so their "
        "differences may be chance. Plan with the simpler model:",
        request.again(nest=estimation.site_nest is not None, classes=enough),
    )


def held_out_units(estimation: Estimation) -> str:
    return "customers" if estimation.customers else "orders"


def classes_answer(estimation: Estimation) -> Answer:
    question = "How many classes?"
    enough = _enough_classes(estimation)
    if enough < estimation.classes:
        sentence = f"More predict held-out {held_out_units(estimation)} no better."
        return Answer(question, f"{enough} {'is' if enough == 1 else 'are'} enough", [sentence], True)
    sentences = [
        f"{enough} classes predict held-out {held_out_units(estimation)} clearly better than fewer, so use this fit.",
        f"To see whether there are more, fit {enough + 1}.",
    ]
    return Answer(question, f"At least {enough}", sentences)


def class_doubts(estimation: Estimation, source: str) -> list[str]:
    if estimation.classes == 1:
        return []
    doubts = []
    if estimation.customers is None:
        doubts.append(
            f"{source}: the orders name no customers, and single orders hardly tell classes apart; "
            "add a customer column if you can"
        )
    for one in estimation.preferences:
        assert one.share is not None
        assert one.share_error is not None
        if one.share < 2 * one.share_error:
            doubts.append(
                f"{one.name} has {percent(one.share)} of the parcels, which is within two standard errors of none"
            )
    return doubts


def bunching(estimation: Estimation) -> str:
    """How the errors allow for customers who order again."""
    if estimation.customers is None:
        return "If the same people ordered again, it is less sure than that; a customer column allows for them."
    return f"That allows for repeat orders by the same {number(estimation.customers)} customers."
