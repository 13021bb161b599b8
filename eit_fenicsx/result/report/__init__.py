"""The report on a ventilation, a comparison or a titration: one HTML page that needs nothing else.

`script/` holds the page's own JavaScript, and `drawing/` the part that any page could use.

Python lays out what a command computed, and every control and figure is drawn from `state.js`. The
scripts are plain modules with types in JSDoc, which `modules.py` joins as a report is saved, so
there is no build step. The only mathematics in the page is sums of stored images and the indices of
such a sum, and tests hold both equal to the command's.
"""
