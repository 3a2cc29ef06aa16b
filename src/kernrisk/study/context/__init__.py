"""The study taken past the paper: replication, composition, context, periods and sensitivity.

docs/context.md has the plan, and docs/disclosures.md says what had been seen before it.
"""
