"""The rules by which the mesh works without its controller. docs/standing.md has the design.

`keeper.py` notices when the mesh has changed, and takes a `view.py` of it. `routes.py`, `trees.py`,
`inlets.py` and `lookups.py` each work out the rules that they want, and lead the switches there in
an order that is safe. `installer.py` sends what they ask for.
"""
