"""The report on a ventilation, a comparison or a titration: one HTML page that needs nothing else.

`script/` holds the page's own JavaScript, and `drawing/` the part that any page could use.
"""
