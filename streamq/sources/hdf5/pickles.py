"""The plain data in a pickle, as PyTables stores attributes. It is only read, and never run."""

import pickletools
from typing import Any, NamedTuple

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_EMPTY = {"EMPTY_LIST": list, "EMPTY_DICT": dict, "EMPTY_TUPLE": tuple}
_SCALARS = ("UNICODE", "STRING", "BYTES", "INT", "INT1", "INT2", "LONG", "LONG1", "FLOAT")


class PickledCall(NamedTuple):
    """An object that the pickle would make: the name of its maker, and the arguments."""

    name: str
    arguments: Any = ()


def describe(pickled: object) -> Any:
    """Decode lists, tuples, dicts, strings, numbers and calls. Any other pickle gives None."""
    if not isinstance(pickled, bytes):
        return None
    stacks: list[list[Any]] = [[]]  # a mark opens a new one
    memo: dict[Any, Any] = {}
    try:
        for opcode, argument, _ in pickletools.genops(bytes(pickled)):
            _step(opcode.name, argument, stacks, memo)
        return stacks[0][0]
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def _step(opcode: str, argument: Any, stacks: list[list[Any]], memo: dict[Any, Any]) -> None:
    stack = stacks[-1]
    if opcode in _CONSTANTS or opcode.endswith(_SCALARS):
        stack.append(_CONSTANTS.get(opcode, argument))
    elif opcode in _EMPTY:
        stack.append(_EMPTY[opcode]())
    elif opcode == "MARK":
        stacks.append([])
    elif opcode in ("LIST", "TUPLE", "DICT", "APPENDS", "SETITEMS"):
        stacks.pop()
        _close(opcode, stack, stacks[-1])
    elif opcode in ("TUPLE1", "TUPLE2", "TUPLE3", "APPEND", "SETITEM"):
        count = int({"APPEND": "1", "SETITEM": "2"}.get(opcode, opcode[-1]))
        items, stack[-count:] = stack[-count:], []
        _close(opcode.rstrip("123"), items, stack)
    elif opcode.endswith("PUT") or opcode == "MEMOIZE":
        memo[len(memo) if argument is None else argument] = stack[-1]
    elif opcode.endswith("GET"):
        stack.append(memo[argument])
    elif opcode == "GLOBAL":
        stack.append(PickledCall(argument.rpartition(" ")[2]))
    elif opcode == "STACK_GLOBAL":
        stack[-2:] = [PickledCall(stack[-1])]
    elif opcode in ("REDUCE", "NEWOBJ"):
        stack[-2:] = [PickledCall(stack[-2].name, stack[-1])]
    elif opcode == "BUILD":
        stack.pop()
    elif opcode not in ("PROTO", "FRAME", "STOP"):
        raise ValueError(opcode)


def _close(opcode: str, items: list[Any], stack: list[Any]) -> None:
    """Make a container of the items, or add them to the one on top of the stack."""
    if opcode in ("LIST", "TUPLE", "DICT"):
        stack.append({"LIST": items, "TUPLE": tuple(items), "DICT": {}}[opcode])
    if opcode.startswith("APPEND"):
        stack[-1].extend(items)
    elif opcode.startswith(("DICT", "SETITEM")):
        stack[-1].update(zip(items[::2], items[1::2], strict=True))
