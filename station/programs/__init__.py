"""Turns a plan and its verdicts so far into the tests to run: a list, a type approval or a batch."""

from station.config.plan import Plan
from station.programs.approval import TypeApproval
from station.programs.batch import BatchAcceptance
from station.programs.program import SimpleProgram, TestProgram


def program_for(plan: Plan, seed: int) -> TestProgram:
    """`seed` deals an approval whose plan gives no `deal_seed`."""
    if plan.approval:
        return TypeApproval(plan, plan.approval, seed if plan.deal_seed is None else plan.deal_seed)
    return BatchAcceptance(plan, plan.batch) if plan.batch else SimpleProgram(plan)
