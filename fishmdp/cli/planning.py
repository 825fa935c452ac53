"""The commands that plan, track beliefs, and trace value against risk."""

from __future__ import annotations

from argparse import Namespace

import fishmdp as fm
from fishmdp.cli.options import (
    among_of,
    assignments,
    building,
    changes_of,
    model_of,
    reading,
    refuse,
    uncertain_start_from,
)
from fishmdp.cli.output import Output
from fishmdp.model.base import specification
from fishmdp.report import beliefs, studies
from fishmdp.report.content import Content, View, with_checks
from fishmdp.report.tables import ROWS, amounts
from fishmdp.studies.frontier import best_within
from fishmdp.support.errors import collect_warnings
from fishmdp.support.formatting import format_number, percent
from fishmdp.support.table import Table


def plan(options: Namespace) -> None:
    """Find a policy with memory, and its action after a history."""
    output, model = Output(options.json, options.out, [options.history]), _yearly(options)
    start, words = uncertain_start_from(options, model)
    among, settings = among_of(options), building(options, seeded=True)
    if options.history is None:
        refuse(options, ["year", "sheet", "encoding", "decimal"], "is for reading --history")
        tracked = None
    else:  # first, so that a fault in the file shows before the long search
        tracked = fm.track(model, options.history, start, among, **settings, **reading(options))
    found = fm.plan(
        model,
        start,
        among,
        options.gap,
        options.seconds,
        seed=options.seed or 0,
        verify=not options.no_verify,
        **settings,
    )
    if (path := output.path("plan.npz")) is not None:
        found.save(path)
    if tracked is None:
        seen, action = beliefs.first_action(found)
        content = beliefs.of_plan(found, beliefs.opening(found, seen, action))
        content.answer.append(f"The start is {words}. For a later year, give --history FILE.")
        output.say("\n".join(content.answer), seen=seen)
    else:
        with collect_warnings(show=False):  # track has given the same ones
            action = found.action_after(options.history, **reading(options))
        year, past = tracked.to_frame()["year"].iloc[-1], beliefs.of_track(tracked)
        content = beliefs.of_plan(found, f"For year {year}: {amounts(action, model.units)}.")
        content.answer[1:1] = [*past.answer, f"The history starts from {words}."]
        content.views[:0], content.tables[:0] = past.views, past.tables
        output.say("\n".join(content.answer))
        _add_beliefs(output, tracked, past)
    output.say(
        None,
        action=action,
        true_value=found.true_value,
        upper_bound=found.upper_bound,
        among=found.among,
        value_of_knowing=found.value_of_knowing,
    )
    output.table("checks", found.checks)
    _finish(output, with_checks(content, found), options)


def track(options: Namespace) -> None:
    """Work out what to believe after a history."""
    output, model = Output(options.json, options.out, [options.history]), _yearly(options)
    start, words = uncertain_start_from(options, model)
    tracked = fm.track(
        model, options.history, start, among_of(options), **building(options), **reading(options)
    )
    content = beliefs.of_track(tracked)
    content.answer.append(f"The history starts from {words}.")
    output.say("\n".join(content.answer))
    _add_beliefs(output, tracked, content)
    _finish(output, content, options)


def frontier(options: Namespace) -> None:
    """Trace value against risk, and choose a policy within the caps."""
    output, model = Output(options.json, options.out), model_of(options)
    start, words = uncertain_start_from(options, model)
    stock = specification(model).stock
    below = assignments("--below", [t if "=" in t else f"{stock}={t}" for t in options.below])
    found = fm.frontier(
        model,
        below,
        start,
        plans=not options.no_plans,
        verify=not options.no_verify,
        **building(options),
    )
    content = studies.of_frontier(found)
    content.answer.append(f"The start is {words}.")
    output.table("frontier", found.table)
    if options.risk is not None or options.peak_risk is not None:
        best = best_within(found, risk=options.risk, peak_risk=options.peak_risk)
        content.answer.insert(
            0,
            f"The best policy found within the cap earns {format_number(best.true_value)}, "
            f"at a risk of {percent(best.risk)} and a peak risk of {percent(best.peak_risk)}.",
        )
        content.views.append(View("policy", best.policy, "policy", "The policy within the cap."))
        chosen = {name: getattr(best, name) for name in ("true_value", "risk", "peak_risk")}
        output.say(None, chosen=chosen)
        if (path := output.path("policy.npz")) is not None:
            best.policy.save(path)
    output.say("\n".join(content.answer), below=found.below)
    output.show(*content.tables)
    output.table("checks", found.checks)
    _finish(output, with_checks(content, found), options)


def _yearly(options: Namespace) -> fm.Model:
    model = model_of(options)
    if not isinstance(model, fm.Model):
        raise fm.ModelError(
            f"{options.model} is in continuous time, where the state is always known; use "
            "fishmdp solve"
        )
    return model


def _add_beliefs(output: Output, tracked: fm.Track, content: Content) -> None:
    belief, frame = tracked.belief, content.tables[0].frame
    output.say(
        None,
        year=frame["year"].iloc[-1],
        belief={n: {"mean": belief.mean(n), "std": belief.std(n)} for n in tracked.model.states},
        weights=tracked.weights,
        log_likelihood=tracked.log_likelihood,
    )
    output.table("beliefs", frame)
    last = f" (the last {ROWS} years)" if len(frame) > ROWS else ""
    output.show(Table(content.tables[0].title + last, frame.tail(ROWS)))


def _finish(output: Output, content: Content, options: Namespace) -> None:
    output.note(content.notes)
    output.report(content, options.warnings, changes_of(options))
    output.finish()
