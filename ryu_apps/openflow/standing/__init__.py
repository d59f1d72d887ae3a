"""The standing rules in OpenFlow. They need Open vSwitch's own actions.

`pipeline.py` has the fixed rules, which lead a frame from table to table. `encoding.py` and
`decoding.py` deal with the rules that fill those tables.
"""
