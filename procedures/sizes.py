"""The dimensions of each size, in mm and without tabs."""

import math
from dataclasses import dataclass

from procedures.designation import NINE_VOLT, Designation
from procedures.steps import Field

IMPLAUSIBLE = 5  # this many times a good cell's value, or this fraction of it, is a slip and not a fault
_MAY_BE_ZERO = ("E", "G", "concentricity")
# The most that a cell can hold for its outer volume. An AA would have 3335 mAh, or in NiCd 2085 mAh.
_MOST_AH_PER_CM3 = {"NiMH": 0.4, "NiCd": 0.25}

_NAMES = {
    "cylindrical": ("diameter", "height"),
    "prismatic": ("width", "thickness", "height"),
    "button": ("diameter", "height"),
}
_LABELS = {
    "C": "Outer diameter of the negative contact (C)",
    "E": "Recess of the negative contact (E)",
    "F": "Diameter of the positive contact (F)",
    "G": "Projection of the positive contact (G)",
}

# As on a drawing, each dimension is its maximum and how far under that it may be. None is a tolerance
# that the standard sets and we do not know.
_Toleranced = tuple[float, float | None]


def _sizes(*first: _Toleranced, **heights: _Toleranced) -> dict[str, tuple[_Toleranced, ...]]:
    """Sizes that differ only in height. `h15_51` is the size 15/51."""
    return {name[1:].replace("_", "/"): (*first, height) for name, height in heights.items()}


def _maxima(*first: _Toleranced, **heights: float) -> dict[str, tuple[_Toleranced, ...]]:
    return _sizes(*first, **{name: (height, None) for name, height in heights.items()})


def _buttons(sizes: str, under_height: float | None) -> dict[str, tuple[_Toleranced, ...]]:
    """A button's designation gives its maxima exactly."""
    return {size: ((int(size[:3]) / 10, None), (int(size[4:]) / 10, under_height)) for size in sizes.split()}


# fmt: off
_LISTED = {
    "HF": {
        **_sizes((14.5, 1), (7.4, 0.7), h15_08_49=(48.2, 1)),
        **_sizes((14.5, 1), (8.3, 0.7), h15_09_49=(48.2, 1)),
        **_sizes((16.0, 1), (6.6, 0.7), h16_07_34=(34.0, 1)),
        **_sizes((17.3, 1), (6.1, 0.7), h18_07_36=(35.7, 1), h18_07_49=(48.2, 1), h18_07_68=(67.3, 1.5)),
        **_sizes((17.3, 1), (8.3, 0.7), h18_09_49=(48.2, 1)),
        **_sizes((17.3, 1), (10.7, 1), h18_11_68=(67.3, 1.5)),
        **_sizes((17.3, 1), (17.3, 1), h18_18_68=(67.3, 1.5)),
        **_sizes((22.7, 1), (10.7, 1), h23_11_68=(67.3, 1.5)),
        **_sizes((22.7, 1), (14.5, 1), h23_15_68=(67.3, 1.5)),
    },
    "HR": {
        **_sizes((10.5, 0.7), h11_30=(30, 1.5), h11_45=(44.5, 1.5), h11_51=(50.5, 1.5), h11_67=(67, 1.5)),
        **_sizes((14.5, 0.7), h15_18=(17.5, 1.5), h15_28=(28, 1.5), h15_30=(30, 1.5)),
        **_sizes((14.5, 0.7), h15_43=(43, 1.5), h15_49=(49, 1.5), h15_51=(50.5, 1.5)),
        **_sizes((15.0, 0.7), h15_67=(67, 1.5)),
        **_sizes((17.0, 0.7), h17_29=(28.5, 1.5), h17_43=(43, 1.5), h17_50=(50, 2), h17_67=(67, 2)),
        **_sizes((18.0, 0.7), h18_44=(43.5, 1.5), h18_67=(67, 1.5)),
        **_sizes((18.5, 0.7), h19_68=(67.5, 1.5)),
        **_sizes((19.0, 0.7), h19_67=(67, 1.5)),
        **_sizes((23.0, 1), h23_34=(34, 1.5), h23_43=(43, 1.5), h23_44=(43.5, 1.5)),
        **_sizes((23.0, 1), h23_50=(50, 1.5), h23_61=(61, 1.5)),
        **_sizes((25.8, 1), h26_47=(47, 2), h26_50=(50, 2)),
        **_sizes((33.0, 1), h33_36=(36, 2), h33_62=(61.5, 2), h33_91=(91, 2.5)),
        **_sizes((33.5, 1), h34_60=(59.5, 2)),
        **_sizes((43.0, 1), h43_91=(91, 2.5)),
    },
    "HB": _buttons("079/054 116/054 156/064 222/048 252/061 252/065 252/078 347/060", 0.6),
    "KF": {
        **_maxima((17.3, 1), (6.1, None), h18_07_41=40.2, h18_07_49=48.2, h18_07_68=67.3),
        **_maxima((17.3, 1), (8.3, None), h18_09_49=48.2, h18_09_68=67.3),
        **_maxima((17.3, 1), (10.5, None), h18_11_68=67.3),
        **_maxima((17.3, 1), (17.3, None), h18_18_68=67.3),
        **_maxima((23.0, 1), (14.7, None), h23_15_68=67.3),
    },
    "KR": {
        **_maxima((7.8, None), h8_43=42.5),
        **_maxima((10.5, None), h11_16=16),
        **_sizes((10.5, 0.7), h11_45=(44.5, 1.5)),
        **_maxima((12.0, None), h12_30=30),
        **_maxima((14.5, None), h15_18=17.5, h15_29=28.7, h15_30=30, h15_43=43),
        **_maxima((14.5, None), h15_48=48, h15_49=49, h15_51=50.5, h15_65=65),
        **_maxima((17.0, None), h17_18=17.5, h17_29=28.5, h17_43=43, h17_50=50, h17_66=66, h17_67=67),
        **_maxima((23.0, None), h23_27=26.5, h23_34=34, h23_43=43, h23_50=50),
        **_maxima((25.8, None), h26_31=31, h26_50=50),
        **_maxima((32.1, None), h33_36=36.3),
        **_maxima((33.0, None), h33_44=44, h33_60=60, h33_62=61.5, h33_91=91),
        **_maxima((43.5, None), h44_71=71, h44_91=91, h44_146=146),
    },
    "KB": _buttons(
        "116/055 156/048 156/061 222/050 229/055 232/030 232/055 232/067 "
        "252/064 252/077 252/095 346/055 346/098 432/081 505/105",
        None,
    ),
}

# Minimum and maximum for the sizes 03, 6, 14 and 20, in both chemistries.
_PRIMARY: dict[str, tuple[tuple[float | None, float | None], ...]] = {
    "diameter":      ((9.5, 10.5),  (13.5, 14.5), (24.9, 26.2), (32.3, 34.2)),
    "height":        ((None, 44.5), (None, 50.5), (None, 50.0), (None, 61.5)),
    "C":             ((4.3, None),  (7.0, None),  (13.0, None), (18.0, None)),
    "E":             ((None, 0.5),  (None, 0.5),  (None, 0.9),  (None, 1.0)),
    "F":             ((None, 3.8),  (None, 5.5),  (None, 7.5),  (None, 9.5)),
    "G":             ((0.8, None),  (1.0, None),  (1.5, None),  (1.5, None)),
    "concentricity": ((None, 0.4),  (None, 0.5),  (None, 1.0),  (None, 1.0)),
}
# fmt: on
_NINE_VOLT = {
    "height": (46.5, 48.5),
    "body height": (None, 46.4),
    "width": (24.5, 26.5),
    "thickness": (15.5, 17.5),
    "terminal spacing": (12.45, 12.95),
    "stud height": (2.9, 3.1),
    "stud diameter": (5.67, 5.77),
}


@dataclass(frozen=True)
class Dimension:
    """One dimension of a size, with its limits. A limit that is None is not set."""

    name: str
    minimum_mm: float | None
    maximum_mm: float | None
    # The standard sets a minimum, which a plan may supply. `minimum_mm` is then at most the least it can be.
    minimum_unknown: bool = False

    @property
    def label(self) -> str:
        return _LABELS.get(self.name, self.name.capitalize())

    @property
    def typical_mm(self) -> float:
        """A value inside the bounds."""
        if self.maximum_mm is None:
            return round((self.minimum_mm or 0.0) + 0.2, 3)
        known_mm = None if self.minimum_unknown else self.minimum_mm
        lowest_mm = max(self.maximum_mm - 0.4, 0.0) if known_mm is None else known_mm
        return round((lowest_mm + self.maximum_mm) / 2, 3)

    @property
    def unchecked(self) -> str:
        """What the report says where the minimum is not known."""
        least = (
            ""
            if self.minimum_mm is None
            else f" It cannot be under {self.minimum_mm:g} mm, so less than that fails."
        )
        return f"{self.label}: minimum not checked.{least}"

    @property
    def field(self) -> Field:
        """The operator's entry for it, bounded so that a value in the wrong unit is refused."""
        above_mm = -0.001 if self.name in _MAY_BE_ZERO else round(self.typical_mm / IMPLAUSIBLE, 3)
        at_most_mm = round(IMPLAUSIBLE * max(self.typical_mm, 1.0), 3)
        return Field(self.name, self.label, self.typical_mm, "mm", above=above_mm, at_most=at_most_mm)


@dataclass(frozen=True)
class OlderSizes:
    """The size table of an earlier edition, which lists only some of today's sizes, with the same maxima."""

    listed: str  # the sizes, with spaces between them
    same_minima: str  # those whose minima are known to be today's too
    widest_tolerance_mm: float  # no unknown minimum lies further than this under its maximum


def dimensions_of(designation: Designation, older: OlderSizes | None = None) -> tuple[Dimension, ...]:
    """One cell's limits. A size that the edition does not list is bounded by its designation."""
    size, names = designation.size, _NAMES[designation.shape]
    if size == NINE_VOLT:
        return tuple(Dimension(name, *bounds) for name, bounds in _NINE_VOLT.items())
    if designation.is_primary_size:
        column = ("03", "6", "14", "20").index(size)
        return tuple(Dimension(name, *row[column]) for name, row in _PRIMARY.items())
    listed = _LISTED[designation.family].get(size)
    if listed and older and size in older.listed.split() and size not in older.same_minima.split():
        return tuple(
            Dimension(
                name, round(maximum - older.widest_tolerance_mm, 2), float(maximum), minimum_unknown=True
            )
            for name, (maximum, _) in zip(names, listed, strict=True)
        )
    if listed and (older is None or size in older.listed.split()):
        return tuple(
            Dimension(name, None, float(maximum), minimum_unknown=True)
            if under is None
            else Dimension(name, float(round(maximum - under, 2)), float(maximum))
            for name, (maximum, under) in zip(names, listed, strict=True)
        )
    per_mm = 10 if designation.shape == "button" else 1
    maxima = (int(number) / per_mm for number in size.split("/"))
    return tuple(Dimension(name, None, maximum) for name, maximum in zip(names, maxima, strict=True))


def volume_cm3(designation: Designation) -> float:
    """The outer volume of one cell at its largest. For the 006P battery, it is one cell's share."""
    mm = {item.name: item.maximum_mm or 0.0 for item in dimensions_of(designation)}
    area_mm2 = math.pi / 4 * mm["diameter"] ** 2 if "diameter" in mm else mm["width"] * mm["thickness"]
    return area_mm2 * mm["height"] / 1000 / (designation.series if designation.size == NINE_VOLT else 1)


def most_capacity_ah(designation: Designation) -> float:
    """A capacity that no cell or battery of this size exceeds. Only cells in parallel add to it."""
    return _MOST_AH_PER_CM3[designation.chemistry] * volume_cm3(designation) * designation.parallel
