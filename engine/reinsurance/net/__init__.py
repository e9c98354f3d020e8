"""A book net of its treaties: exact where it is a function of something exact, else simulated.

`treaties` takes a `reinsured` book and tries these in turn:

- `table`: every outcome is listed, and netted through `holdings`.
- `folding`: treaties are written into the lines, as the polylines of `functions`.
- `parts`: independent parts, such as `events`, give way to ordinary lines. `event_parts` shares
  uncertain events among their lines, and `year_parts` uncertain occurrences.
- `whole` and `total`: covers on the whole year map the total.
- `simulation`, with `drawing`, `tallies` and the control variates of `controls`.

`largest` is the net OEP.
"""
