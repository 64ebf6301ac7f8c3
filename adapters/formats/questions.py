"""What a file leaves open, gathered so that the user is asked only once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from adapters.formats.hints import Hints
from trader.errors import InputError

Result = TypeVar("Result")

# To try where the file is refused with the likely answer.
_OTHER_ANSWERS = {
    "timezone": ("UTC",),
    "stamps": ("start", "end"),
    "date-order": ("dmy", "mdy"),
    "decimal": ("point", "comma"),
}
_BLANKS = {"column": "HEADING", "timezone": "ZONE", "stamps": "EDGE", "date-order": "ORDER"}


class Question(NamedTuple):
    problem: str
    option: str  # of the command line, without its dashes
    likely: str  # the answer that is offered
    file: str = ""
    trial: str = ""  # to read on with, where only a blank to fill in is offered


class UnclearError(InputError):
    """Options would settle it."""

    def __init__(self, message: str, questions: Sequence[Question] = ()) -> None:
        super().__init__(message)
        self.questions = tuple(questions)


def ask(problem: str, option: str, *likely: str, trial: str = "") -> UnclearError:
    """With several likely answers, the option is given once for each."""
    return UnclearError(
        problem, [Question(problem, option, answer, trial=trial) for answer in likely]
    )


def asking_once(read: Callable[[Hints], Result], hints: Hints) -> Result:
    """Reads on with likely answers, to learn what else would be asked and that they hold."""
    try:
        return read(hints)
    except UnclearError as error:
        if not error.questions:
            raise
        questions, fault = _settled(read, hints, error.questions, ())
    problems = list(dict.fromkeys(question.problem for question in questions))
    listing = "\n  - ".join([f"it leaves {len(problems)} things open:", *problems])
    message = listing if problems[1:] else problems[0]
    if fault:
        message += f"\nWith the likely answers it is still refused: {fault}"
    raise UnclearError(message, questions)


def _settled(
    read: Callable[[Hints], object], hints: Hints, new: Sequence[Question], old: Sequence[Question]
) -> tuple[list[Question], InputError | None]:
    """These questions and the further ones, with answers that the file is read with.

    Where none are found, the answers are blanks, and the likeliest ones' fault is returned.
    """
    first, failures = new[0], []
    others = [[first._replace(likely=answer)] for answer in _OTHER_ANSWERS.get(first.option, ())]
    for answers in (list(new), *(other for other in others if other != list(new))):
        answered = hints.answered(first.option, [q.trial or q.likely for q in answers])
        try:
            read(answered)
        except InputError as error:
            asked = error.questions if isinstance(error, UnclearError) else ()
            more = [question for question in asked if question not in (*old, *new)]
            fault: InputError | None = error
            if more:
                more, fault = _settled(read, answered, more, (*old, *new))
            if fault is None:
                return [*answers, *more], None
            failures.append((more, fault))
        else:
            return answers, None
    return [*map(_blank, new), *failures[0][0]], failures[0][1]


def _blank(question: Question) -> Question:
    series, equals, _ = question.likely.rpartition("=")
    word = _BLANKS.get(question.option, question.option.upper())
    return question._replace(likely=f"{series}{equals}{word}")
