"""`reachdb serve`: one open database behind JSON routes and a page. Start with `app.py`, the routes.

`guard.py` decides who may ask, and `work.py` runs what they ask within the limits. `openapi.py` and
`forms.py` are made from the queries' declarations. `page/` holds the files that the browser runs as they are.
"""
