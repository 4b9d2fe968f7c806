"""Cross-validation by group. A group, such as one person's scans, is never parted."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Group = TypeVar("Group")
Part = TypeVar("Part")
Model = TypeVar("Model")


def folds_of(groups: Sequence[Group], count: int) -> list[Sequence[Group]]:
    """Group i goes to fold i mod count. So groups that are sorted by size give even folds."""
    return [groups[fold::count] for fold in range(count)]


def fit_without_each(
    fit: Callable[[list[Part]], Model],
    parts: Sequence[tuple[Group, Part]],
    folds: Sequence[Sequence[Group]],
    mapper: Callable[..., Iterable[Model]] = map,
) -> dict[Group, Model]:
    """For each group, the model that was fitted without its fold.

    Args:
        fit: Fits a model to some of the parts, which keep their order.
        parts: The training data, each part with its group.
        folds: The groups of each fold.
        mapper: As `map`. A pool's fits the folds in parallel.
    """
    training = [[part for group, part in parts if group not in fold] for fold in folds]
    models = mapper(fit, training)
    return {group: model for fold, model in zip(folds, models, strict=True) for group in fold}
