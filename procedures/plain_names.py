"""What each kind of test is called at the bench, and what it tells you."""

from procedures.edition import Clause

CAPACITY_NAME = ("Capacity", "Whether the cell holds what its label says.")

# By topic. Where there is no name, the clause's own title is plain enough.
_TOPICS = {
    "marking": ("Label check", "Whether the label carries everything that it must."),
    "dimensions": ("Size check", "Whether the cell is the size that its marking says."),
    "charge": ("Charge only", "Empties the cell and charges it, and judges nothing."),
    "room": ("Capacity at each current", "How long it lasts at light and heavy loads, at 20 °C."),
    "cold": ("Capacity in the cold", "How much of its capacity it gives when it is cold."),
    "rapid": ("Capacity after a fast charge", "Whether a fast charge fills it."),
    "retention": ("Self-discharge", "How much charge is left after it has stood for 28 days."),
    "cycles": ("", "Its cycle life: how often it can be charged and emptied before it wears out."),
    "permanent": ("", "How it ages on a constant trickle charge, as in emergency lighting."),
    "overcharge": ("", "Whether it still works after it has been left on charge."),
    "relief": ("Safety vent", "Whether it vents, and does not burst, when it is driven into reverse."),
    "surface": ("Heat in a short circuit", "How hot its case gets when it is shorted."),
    "storage": ("", "Its shelf life: how much capacity comes back after months in store."),
    "acceptance": ("", "Whether a trickle charge fills it when it is hot."),
    "trickle": ("", "Whether a trickle charge fills it."),
    "efficiency": ("", "How much of a slow charge it gives back when it is warm."),
    "resistance": ("", "How far its voltage falls under load."),
    "bump": ("", "Whether it keeps its capacity after repeated shocks."),
}


def plain_name(clause: Clause) -> tuple[str, str]:
    """The test's name, and a sentence on what it tells you."""
    name, tells = _TOPICS[clause.topic]
    return name or clause.title, tells
