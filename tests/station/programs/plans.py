"""Plans from text, and campaigns played with chosen verdicts."""

from datetime import date
from functools import cache

from station.config.plan_file import parse_plan
from station.config.source import Source
from station.programs.batch import sheet_cells, sheet_key


@cache
def plan_of(designation, test, top="", cell=""):
    text = (
        f'{top}\n[cell]\ndesignation = "{designation}"\nrated_capacity = "2000 mAh"\n{cell}\n[[test]]\n{test}'
    )
    return parse_plan(Source("plan.toml", text, {}), today=date(2027, 1, 4), dry=True)


def batch_plan(lot_size, more="", cell=""):
    return plan_of("HR6", f'clause = "10.3"\nlot_size = {lot_size}\n{more}', cell=cell)


def good_sheet(plan):
    return {
        sheet_key(cell, c.name): c.expected for cell, columns in sheet_cells(plan).items() for c in columns
    }


def play(campaign, outcome=lambda item: "pass", answers=None):
    """End every test as `outcome` says; None leaves it running. Gives the last review and the verdicts."""
    verdicts = {}
    while True:
        review = campaign.review(verdicts, answers or {})
        new = {
            item.key: v for item in review.assignments if item.key not in verdicts and (v := outcome(item))
        }
        if not new:
            return review, verdicts
        verdicts |= new
