"""The stages of `read_returns`, which `reader` runs in this order.

1. `loading`: from a path to one table. `archives` unpacks the bytes; `typed_files`, `workbooks`,
   or `decoding` and `delimited` read them; `locating` finds the tables and `headers` their names.
2. `dates`: the column of dates, by `date_spellings`, `date_codes` or `date_parts`. `grids` unrolls
   a table of years by periods.
3. `choosing`: which columns are assets, by their names (`bars`) and their values (`bar_shapes`).
4. `columns`: the chosen cells as `numbers`.
5. `ordering`: one row for each date, oldest first. `extracting` runs stages 1 to 5 on each source.
6. `kinds`: prices or returns.
7. `joining`: one table of returns at one frequency, by `prices`, with the warnings of `checks`.

`read_ranges`, in `ranges`, runs the same stages, and keeps each close's `highs_and_lows`.

The stages share `options`, `table` and `vocabulary`. `frame_dates` runs stage 2 alone, for a table
in memory whose columns may hold its dates.
"""
