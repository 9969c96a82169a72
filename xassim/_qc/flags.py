"""What can be wrong with a measurement."""

import enum

import numpy as np

FLAG_TYPE = np.int16


class Flag(enum.IntFlag):
    """The bits of a flag variable. Files keep them, so they never change."""

    IMPOSSIBLE = 1
    WRONG_SCALE = 2
    STUCK = 4
    DEAD = 8
    GROSS_INNOVATION = 16
    UNLIKE_NEIGHBOURS = 32
    BIASED = 64
    SHIFTED_CLOCK = 128


def pack(failed: dict[Flag, np.ndarray]) -> np.ndarray:
    """One integer array from a boolean array for each check."""
    return np.bitwise_or.reduce([mask * FLAG_TYPE(flag) for flag, mask in failed.items()])


def flag_attributes(name: str) -> dict[str, object]:
    """The CF attributes of the flags of the variable `name`."""
    return {
        "long_name": f"quality checks that {name} failed",
        "standard_name": "quality_flag",
        "flag_masks": np.array(list(Flag), FLAG_TYPE),
        "flag_meanings": " ".join(name.lower() for name in Flag.__members__),
    }
