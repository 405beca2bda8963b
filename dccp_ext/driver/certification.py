"""The stage that says how far the global optimum can be from the answer."""

import math
import time
from dataclasses import replace

import cvxpy as cp

from dccp_ext.certify.certificate import Certificate, gap_between, has_value
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.driver.answer import Answer, judge
from dccp_ext.driver.model import Model
from dccp_ext.driver.options import Call
from dccp_ext.driver.watcher import Watcher
from dccp_ext.local.limits import Settings
from dccp_ext.program.program import Program
from dccp_ext.search.starts import Start
from dccp_ext.termination.reasons import Termination


def local_settings(call: Call, program: Program) -> Settings:
    settings, limit = call.settings, call.options.time_limit
    if not call.options.certify or limit is None or program.is_convex:
        return settings
    return replace(settings, deadline=time.time() + CERTIFY.local_share * settings.seconds_left())


def certify(model: Model, first: Start, answer: Answer, call: Call, watcher: Watcher) -> Answer:
    best, program = answer.finding, model.program
    is_convex = program.is_convex and not program.integers.size
    # With integers, the search proves a bound wherever the relaxations are convex.
    searched = Certificate(
        max(each.bound for each in answer.starts.values()), "the relaxations are convex"
    )
    has_bound = searched.bound > -math.inf
    if not (call.options.certify or is_convex or has_bound):
        return answer
    is_closed = has_value(best) and gap_between(best.objective, searched.bound) <= CERTIFY.gap
    if best.status == cp.INFEASIBLE:
        certificate = Certificate(math.inf, "the problem is infeasible")
    elif best.status == cp.OPTIMAL and is_convex:
        certificate = Certificate(math.inf, "the problem is convex")
    elif best.status.startswith("unbounded"):
        certificate = Certificate(-math.inf, "the objective improves without limit")
    elif is_closed or not call.options.certify or best.termination.is_by_user:
        certificate = searched if has_bound else Certificate(-math.inf, "the solve ended early")
    else:
        return _through_scip(model, first, answer, call, watcher, searched)
    return replace(answer, certificate=certificate)


def _through_scip(
    model: Model, first: Start, answer: Answer, call: Call, watcher: Watcher, searched: Certificate
) -> Answer:
    from dccp_ext.certify.bounding import Bounding  # It needs the extra.

    bounding = Bounding(
        call.problem,
        model.program,
        model.values,
        call.settings,
        call.options.time_limit is not None,
        watcher.report_bracket,
        watcher.observer,
        watcher.report,
    )
    starts = dict(answer.starts)
    certificate = bounding.run(starts, first)
    if searched.bound > certificate.bound:
        certificate = replace(searched, was_interrupted=certificate.was_interrupted)
    answer = judge(starts)
    best = answer.finding
    if certificate.was_interrupted:
        best = best.ended_by(Termination.INTERRUPT)
    elif certificate.bound == math.inf and not has_value(best):
        reason = "SCIP proved that no point is feasible"
        best = replace(best.ended_by(Termination.INFEASIBLE, reason), multipliers=None)
    return replace(answer, finding=best, certificate=certificate, brackets=watcher.brackets)
