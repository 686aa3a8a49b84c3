"""What a guard has learnt: for each channel, the integers that sc_guard.h reads."""

from dataclasses import asdict, dataclass
from enum import IntFlag
from typing import Any, Self

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array

FORMAT_VERSION = 1
# A limit that nothing reaches.
NEVER = 2**15 - 1
PEERS, TERMS, NOISE_WEIGHTS = 4, 16, 6
# Each channel offers three signed features, and then their magnitudes. Number 0 is a constant.
SIGNED_FEATURES, FEATURES = 3, 6
# A block lasts about this long, and a verdict is held for this long after its cause has gone.
BLOCK_SECONDS, _HOLD_SECONDS = 0.06, 0.6
# A condition that gait meets for part of each stride must last this long to be a fault.
_LASTING_SECONDS = 0.48
_SHORTEST_BLOCK, _FEWEST_BLOCKS = 2, 4
ASSUMED_RATE_HZ = 100.0


class Health(IntFlag):
    """The bits of model_health(). A lower one is surer evidence of which channel is at fault."""

    STUCK = 1
    SATURATED = 2
    UNITS = 4
    DEAD = 8
    FLIPPED = 16
    UNFAMILIAR = 32


def describe_health(bits: int) -> str:
    """The names of those bits, such as "dead, flipped"; or "sound"."""
    return ", ".join(str(bit.name).lower() for bit in Health if bits & bit) or "sound"


@dataclass(frozen=True)
class Scale:
    """How a channel's floats become counts, and its blocks become features.

    A count is the reading times 2 ** `exponent`, less `centre`. The gains are in 256ths.
    """

    exponent: int
    centre: int
    level_gain: int = 0
    change_gain: int = 0
    lead_gain: int = 0
    move_gain: int = 0
    rough_gain: int = 0


@dataclass(frozen=True)
class Limits:
    """Where a channel's sound behaviour ends. Each check fires above its limit.

    Attributes:
        missing_run, zero_run, repeat_run: How often NaN, zero or another reading may repeat.
        wild_high, wild_low: A level that no sound block has. The `low` ones are negated.
        high, low: An average level that does not last while the peers move.
        resting_high, resting_low: The same while they rest.
        loud: A roughness that does not last.
        clipped, quiet, noisy, contrary: Each kind of `Evidence`.
        harsh: The opposite of `quiet`.
    """

    missing_run: int = NEVER
    zero_run: int = NEVER
    repeat_run: int = NEVER
    wild_high: int = NEVER
    wild_low: int = NEVER
    high: int = NEVER
    low: int = NEVER
    resting_high: int = NEVER
    resting_low: int = NEVER
    loud: int = NEVER
    clipped: int = NEVER
    quiet: int = NEVER
    noisy: int = NEVER
    contrary: int = NEVER
    harsh: int = NEVER


@dataclass(frozen=True)
class Steps:
    """Sizes in counts that tell one kind of repeated reading from another.

    Attributes:
        gentle: A run that began with a smaller step is an encoder at rest. 0 for a noisy sensor.
        fine: The logarithm of a step after which a reading may well recur by chance.
        middle_high, middle_low: A reading between these is no rail.
        rail_high, rail_low: A reading that sticks at or beyond these is saturated.
    """

    gentle: int = 0
    fine: int = 0
    middle_high: int = NEVER
    middle_low: int = -NEVER
    rail_high: int = NEVER
    rail_low: int = -NEVER


@dataclass(frozen=True)
class Channel:
    """All that is known of one channel.

    Attributes:
        peers: The PEERS channels that move when this one does. Some may repeat.
        usual_hush: By how much its peers are usually rougher than it, as a logarithm.
        noise_weights: One for each of `evidence.textures`. They sum to evidence of mere noise.
        terms: TERMS of (feature, feature, weight). Their products sum to contrary evidence.
        is_force: Whether it is never negative and often near zero, as a force under a foot is.
        sees_flip: Whether negating the channel was flagged in most of the data.
    """

    scale: Scale
    steps: Steps = Steps()
    limits: Limits = Limits()
    peers: tuple[int, ...] = (0,) * PEERS
    usual_hush: int = 0
    noise_weights: tuple[int, ...] = (0,) * NOISE_WEIGHTS
    terms: tuple[tuple[int, ...], ...] = ((0, 0, 0),) * TERMS
    is_force: bool = False
    sees_flip: bool = False

    @property
    def if_contrary(self) -> int:
        """The bits that contrary evidence sets. A force may lack a load that its peers bear."""
        return (Health.FLIPPED | Health.DEAD if self.is_force else Health.FLIPPED).value


@dataclass(frozen=True)
class Guard:
    """A learnt guard.

    Attributes:
        columns: The name of each raw channel.
        rate_hz: The rate of the samples, or ASSUMED_RATE_HZ.
        channels: What is known of each.
        fingerprints: A checksum of each stretch that it was learnt from.
        cautions: What its user should know of the data that it was learnt from.
    """

    columns: tuple[str, ...]
    rate_hz: float
    channels: tuple[Channel, ...]
    fingerprints: tuple[int, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def block(self) -> int:
        """The samples in a block. Each channel is judged once in each."""
        return max(round(self.rate_hz * BLOCK_SECONDS), _SHORTEST_BLOCK)

    @property
    def block_shift(self) -> int:
        """Shifts a block's sum down to no more than its mean."""
        return (self.block - 1).bit_length()

    @property
    def turns(self) -> int:
        """How many channels are judged in one step."""
        return -(-len(self.channels) // self.block)

    @property
    def lasting(self) -> int:
        return self.blocks_in(_LASTING_SECONDS)

    @property
    def hold(self) -> int:
        return self.blocks_in(_HOLD_SECONDS)

    def blocks_in(self, seconds: float) -> int:
        return max(round(seconds * self.rate_hz / self.block), _FEWEST_BLOCKS)

    def each(self, part: str, name: str) -> Array:
        """One number of the `scale`, the `steps` or the `limits` of every channel."""
        return np.array([getattr(getattr(c, part), name) for c in self.channels], np.int32)

    @property
    def unseen_flips(self) -> list[str]:
        """The columns whose negation the guard is likely to miss."""
        pairs = zip(self.columns, self.channels, strict=True)
        return [name for name, channel in pairs if not channel.sees_flip]

    def summary(self) -> dict[str, Any]:
        """What a manifest and `inspect` tell of it."""
        return {
            "channels": len(self.channels),
            "rate_hz": self.rate_hz,
            "bits": {describe_health(bit): bit.value for bit in Health},
            "unseen_flips": self.unseen_flips,
        }

    def to_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        """Raises InputError if the content is damaged, or from a later release."""
        try:
            if content["format_version"] > FORMAT_VERSION:
                raise InputError("this guard was stored by a later stridec. Upgrade stridec.")
            return cls(
                tuple(content["columns"]),
                float(content["rate_hz"]),
                tuple(map(_channel_from_json, content["channels"])),
                tuple(content["fingerprints"]),
                tuple(content["cautions"]),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("the stored guard is damaged. Make its folder again.") from error


def _channel_from_json(entry: dict[str, Any]) -> Channel:
    return Channel(
        Scale(**entry["scale"]),
        Steps(**entry["steps"]),
        Limits(**entry["limits"]),
        tuple(entry["peers"]),
        entry["usual_hush"],
        tuple(entry["noise_weights"]),
        tuple(map(tuple, entry["terms"])),
        entry["is_force"],
        entry["sees_flip"],
    )
