"""How an incident's linkage can end."""

LINKED = "linked"

# Every other status, with what it means.
STATUSES = {
    "no candidate": "No public school nearby has a similar name. Private schools end here.",
    "ambiguous": "Two schools fit about equally, or the name is common and the place is off.",
    "level conflict": "The school of that name teaches other grades than the incident states.",
    "bad coordinates": "The incident or its school is outside its state, or they are far apart.",
    "no school record": "The school is known, but the sources have no counts for it at that time.",
    "outside study area": "The school is outside the 48 states and DC.",
    "virtual school": "The school is fully virtual.",
    "invalid enrolment": "The school's counts are missing, zero or inconsistent.",
    "no level": "The school's level is unknown.",
    "no deprivation": "The school's tract has no deprivation value.",
    "excluded by override": "The overrides file leaves the incident out.",
}
