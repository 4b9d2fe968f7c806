"""How many patients were segmented from some of the channels, and what their labels tell."""

from dataclasses import dataclass

from liftseg_med.masks.label_sets import LabelSet, listed


@dataclass(frozen=True)
class SubsetCount:
    channels: list[str]
    patients: int
    label_set: LabelSet

    def __str__(self) -> str:
        who = "1 patient was" if self.patients == 1 else f"{self.patients} patients were"
        return f"{who} segmented {describe_subset(self.channels, self.label_set)}"


def describe_subset(channels: list[str], label_set: LabelSet) -> str:
    """As in "from FLAIR alone, which tells only whole tumor, and not edema"."""
    source = f"from {listed([name.upper() for name in channels])} alone"
    if label_set.is_complete:
        return source
    return f"{source}, which tell{'s' * (len(channels) == 1)} {label_set.describe()}"
