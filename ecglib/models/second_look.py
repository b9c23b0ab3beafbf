"""Boosted trees that give a second opinion on one label. They are kept as arrays, for a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecglib.record import Array


class SecondLook:
    """The mean of several multilabel heads. Where one label is suspected, trees get half the say.

    Args:
        heads: Fitted, with ``predict_proba``.
        label: The column that the trees know.
        above: A probability of this or less stays as it is, and no other falls below it.
    """

    def __init__(self, heads: Sequence[Any] = (), label: int = 0, above: float = 0.0):
        self.heads = heads
        self.label = label
        self.above = above
        self.multilabel_ = True

    @property
    def classes_(self) -> Array:
        """A number for each label."""
        return self.heads[0].classes_

    def with_trees(self, boosted: Any) -> "SecondLook":
        """Take boosted trees with ``init="zero"``, of the features and last the probability."""
        if boosted.init != "zero":
            raise ValueError('The trees must have no starting value: fit them with init="zero".')
        trees = [estimator.tree_ for estimator in boosted.estimators_[:, 0]]
        sizes = [tree.node_count for tree in trees]
        self.roots_ = np.cumsum([0, *sizes[:-1]])
        self.depth_ = max(tree.max_depth for tree in trees)
        self.feature_ = np.concatenate([tree.feature for tree in trees]).clip(0).astype("i4")
        self.threshold_ = np.concatenate([tree.threshold for tree in trees])
        self.value_ = boosted.learning_rate * np.concatenate([t.value.ravel() for t in trees])
        children = np.hstack([[tree.children_left, tree.children_right] for tree in trees])
        # A leaf leads to itself, so that all the trees can be walked in step.
        leaves, offsets = np.arange(sum(sizes)), np.repeat(self.roots_, sizes)
        self.children_ = np.where(children < 0, leaves, children + offsets).astype("i4")
        return self

    def predict_proba(self, X: Array) -> Array:
        """The probability of each label."""
        p = np.mean([head.predict_proba(X) for head in self.heads], axis=0)
        p[:, self.label] = self.reconsider(X, p[:, self.label])
        return p

    def reconsider(self, X: Array, first: Array) -> Array:
        """Average the trees' opinion with a first one, wherever that is over ``above``."""
        second, suspect = np.array(first), first > self.above
        if suspect.any():
            inputs = np.column_stack([X, first])[suspect].astype("f4")  # as the trees saw them
            second[suspect] = ((first[suspect] + self._opinion(inputs)) / 2).clip(self.above, 1)
        return second

    def _opinion(self, inputs: Array) -> Array:
        nodes = np.tile(self.roots_, (len(inputs), 1))
        for _ in range(self.depth_):
            asked = np.take_along_axis(inputs, self.feature_[nodes], axis=1)
            nodes = self.children_[(asked > self.threshold_[nodes]).astype(int), nodes]
        return self.value_[nodes].sum(axis=1)
