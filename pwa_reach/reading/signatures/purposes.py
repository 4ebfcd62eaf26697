"""What a function is read for."""

from __future__ import annotations

from dataclasses import dataclass

from pwa_reach.errors import InputError


@dataclass(frozen=True)
class Purpose:
    label: str = "f"  # what errors call it
    steers: bool = False  # the box is the whole domain, so that it may choose between formulas
    is_step: bool = False  # the outputs are the next values of the states, or their rates
    inverted: bool = False  # points at which the expression is undefined will be dropped
    is_rate: bool = False  # it must not jump
    is_requirement: bool = False  # a test stands for the states where it is true
    size: int | None = None  # how many values it must return

    @property
    def is_controller(self) -> bool:
        return self.label == "controller"

    def misfit(self, count: int) -> InputError | None:
        """What is wrong with returning this many values."""
        if self.size in (None, count):
            return None
        if self.is_controller:
            return InputError(
                f"controller returns {count} value(s), and the inputs have {self.size}. "
                "They are added, so give one input for each value."
            )
        remedy = "the derivative of every state, with 0 for a constant one" if self.is_rate else "the whole next state"
        return InputError(f"{self.label} returns {count} value(s) for a state of {self.size}. Return {remedy}.")
