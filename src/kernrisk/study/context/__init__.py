"""The study taken past the paper: replication, regional context, periods and sensitivity.

docs/context.md has the plan, which was fixed before any of this was fitted on real data.
"""
