"""Identifiers that are spelt in several ways, or that were once read as numbers."""

import pandas as pd

from kernrisk.inputs.names import listing


def merged_or_apart(text: pd.Series, merged: pd.Series, cautions: list[str]) -> pd.Series:
    """Spellings such as 01 and 1 are one group, unless each is a whole group of the usual size."""
    spelt = text.dropna().drop_duplicates()
    groups = merged[spelt.index]
    if groups.is_unique:
        return merged
    sizes = text.value_counts()
    usual = sizes.mode().max()
    apart = usual > 1 and (sizes[spelt[groups.duplicated(keep=False)]] == usual).all()
    alike = spelt[groups == groups[groups.duplicated()].iloc[0]]
    done = (
        f"They were kept apart, since each has the usual {usual:,} rows. Give any that are really "
        "the same one spelling."
        if apart
        else "They were taken as one. Rename any that are really different."
    )
    cautions.append(
        f"Column {text.name!r} has identifiers that differ only in case, spacing or zeros, such as "
        f"{listing(alike, 2)}. {done}"
    )
    return text if apart else merged


def damage_cautions(text: pd.Series) -> list[str]:
    """As numbers, 1.10 becomes 1.1, and a long identifier loses its last digits."""
    distinct = text.dropna().drop_duplicates()
    if len(rounded := distinct[distinct.str.fullmatch(r"\d[.,]\d+[eE]\+\d\d")]):
        found = f"such as {rounded.iloc[0]!r} have lost their last digits"
    else:
        stems = distinct[distinct.str.fullmatch(r"\d+\.11")].str.removesuffix(".11")
        known = set(distinct[distinct.str.endswith((".9", ".10"))])
        lost = stems[(stems + ".9").isin(known) & ~(stems + ".10").isin(known)]
        # Measurements have two decimals throughout.
        if lost.empty or distinct.str.fullmatch(r"\d+\.0\d").any():
            return []
        found = "such as {0}.10 have become {0}.1".format(lost.iloc[0])
    return [
        f"Column {text.name!r} seems to have been read as numbers before, so that identifiers "
        f"{found}, and different groups now share one. Read it again from the source, as text."
    ]
