# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.data import datasets as datasets
from regimezoo.data.calendars import frequency_of as frequency_of
from regimezoo.data.calendars import periods_per_year as periods_per_year
from regimezoo.data.export import write_table as write_table
from regimezoo.data.reading.ranges import read_ranges as read_ranges
from regimezoo.data.reading.rates import read_riskless as read_riskless
from regimezoo.data.reading.reader import read_returns as read_returns
