"""One module of figures for each edition. Each ends with its `EDITION`, which is listed here."""

from procedures.editions import nicd, nicd_2005, nicd_60285, nimh

# A cell's default is the first edition that has no objection to it.
EDITIONS = (nimh.EDITION, nicd.EDITION, nicd_60285.EDITION, nicd_2005.EDITION)
