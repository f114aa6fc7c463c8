"""The three panels of single stocks, from a user's own extract of CRSP."""

import warnings

from replication.judging import NOT_PUBLIC, Verdict
from replication.pages import Sections
from replication.samples import Samples
from replication.vu import panels


def sections(samples: Samples) -> Sections:
    yield f"""# Vu: single stocks from CRSP

These need a licence for CRSP. From its monthly stock file, export the columns `PERMNO`, `date` and
`RETX` (the return without dividends), from 1926-01 to 2022-03, as
`DATA_FOLDER/raw/crsp_monthly.csv`. The paper speaks of firms on the S&P 500 list, so an extract of
those should come closest.

Each panel holds the stocks with no gap since its first month: 1926-01 for EW34, 1931-03
for EW59 and 1951-01 for EW103. Returns are decimals times 12, as its Table 8 implies. This page
then shows each panel's tables and figures. The recipe is tested on invented returns only.

{panels.COLUMNS}"""
    if (extract := samples.crsp()) is None:
        detail = "The page gives the recipe, which runs on your own extract of CRSP."
        yield Verdict("Tables 11, 16 and 17; the EW rows of 8 to 10", NOT_PUBLIC, detail)
        yield Verdict("Figures 5, 14 to 16, 18 and 19", NOT_PUBLIC, "Likewise.")
        return
    with warnings.catch_warnings(action="ignore"):  # short chains, and a bear that gains
        for name, returns in extract.items():
            yield from panels.study(name, returns)
