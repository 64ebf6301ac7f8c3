"""Remembers a pure function's latest answers by the content of its arguments."""

from collections import deque
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remember(function: Callable[Arguments, Result], most: int = 16) -> Callable[Arguments, Result]:
    """Like `lru_cache`, but takes arrays: comparing them is far cheaper than hashing them.

    An answer depends on the arguments alone, so losing the memory in a restart changes nothing.
    """
    answers: deque[tuple[object, Result]] = deque(maxlen=most)

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        key: list[object] = [*kwargs]
        arrays = []  # compared last, as that takes longest
        for value in (*args, *kwargs.values()):
            if isinstance(value, np.ndarray):
                arrays.append(value.tobytes())
            else:
                key.append(value)
        key.append(arrays)
        for known_key, answer in tuple(answers):  # a copy, as another thread may add to it
            if known_key == key:
                return answer
        answer = function(*args, **kwargs)
        answers.appendleft((key, answer))
        return answer

    return remembering
