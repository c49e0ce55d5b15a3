"""Generate small programs, and changes to them.

A program is a tuple of steps, and a step is one statement on one of three connections. All of a program's
statements come from one topic, such as locks or temporary tables, so that they often affect each other.
"""

from typing import NamedTuple

CLOSE = "(close)"
"""This step closes its connection. The next step on that connection opens a new one."""

CONNECTIONS = 3


class Step(NamedTuple):
    connection: int
    text: str


class Topic(NamedTuple):
    """`begins` open a transaction, `ends` end one, and `mistakes` are added only by a change."""

    begins: list[str]
    ends: list[str]
    statements: list[str]
    mistakes: list[str] = []  # noqa: RUF012


def generate(random, topic):
    """Return a program of about ten steps. Most use two connections, and most transactions do some work."""
    steps, in_transaction = [], set()
    connections = range(random.choice([2, 2, CONNECTIONS]))
    for _ in range(random.randint(5, 11)):
        connection = random.choice(connections)
        if connection in in_transaction and random.random() < 0.3:
            in_transaction.remove(connection)
            steps.append(Step(connection, random.choice(topic.ends)))
            continue
        if connection not in in_transaction and random.random() < 0.5:
            in_transaction.add(connection)
            steps.append(Step(connection, random.choice(topic.begins)))
        steps.append(Step(connection, random.choice(topic.statements)))
    return tuple(steps)


def changes(random, topic, program, count):
    """Return up to `count` different changes of `program`. One in four is made of two edits."""
    found = {}
    for _ in range(count * 3):
        changed = _edit(random, topic, program)
        if random.random() < 0.25:
            changed = _edit(random, topic, changed)
        if changed != program:
            found[changed] = None
    return list(found)[:count]


def _edit(random, topic, program):
    steps = list(program)
    at = random.randrange(len(steps) - 1)
    kind = random.choice(["drop", "add", "swap", "move"])
    if kind == "drop":
        del steps[random.randrange(len(steps))]
    elif kind == "add":
        texts = random.choice([topic.begins, topic.ends, topic.statements + topic.mistakes])
        steps.insert(at + 1, Step(random.choice(steps).connection, random.choice(texts)))
    elif kind == "swap":
        steps[at], steps[at + 1] = steps[at + 1], steps[at]
    else:
        at = random.randrange(len(steps))
        other = (steps[at].connection + random.randrange(1, CONNECTIONS)) % CONNECTIONS
        steps[at] = Step(other, steps[at].text)
    return tuple(steps)
