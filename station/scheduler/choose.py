"""Which campaign a plan gets."""

from station.config.plan import Plan
from station.scheduler.approval import TypeApproval
from station.scheduler.batch import BatchAcceptance
from station.scheduler.campaign import Campaign
from station.scheduler.listed import Listed


def campaign_for(plan: Plan, seed: int) -> Campaign:
    """`seed` deals an approval whose plan gives no `deal_seed`."""
    if plan.approval:
        return TypeApproval(plan, plan.approval, seed if plan.deal_seed is None else plan.deal_seed)
    return BatchAcceptance(plan, plan.batch) if plan.batch else Listed(plan)
