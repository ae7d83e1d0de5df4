"""The public names, their members and their parameters, as a record to which a later release can only add."""

import inspect

import gmmlate
from gmmlate import exhibits

# Only the library makes these. Their constructors take private parts.
RETURNED = {"Fit", "Summary", "Estimate", "Target", "Projection", "Conditional", "Splits", "Types"}


def signature(call):
    """A new parameter needs a default, and must not take the place of an old one."""
    parameters, required = {}, []
    for place, one in enumerate(inspect.signature(call).parameters.values()):
        kind = one.kind.name.lower() + ("" if one.kind is one.KEYWORD_ONLY else f" {place}")
        parameters[one.name] = kind if one.default is one.empty else f"{kind} = {one.default!r}"
        if one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            required.append(one.name)
    return {"parameters": parameters, "required": sorted(required)}


def of_class(name, kind, example):
    """Attributes that are set in a constructor show only on an ``example``."""
    assert isinstance(example, kind), name
    built_in = [base for base in kind.__mro__ if base.__module__ == "builtins"]
    members = {}
    for member in sorted(set(dir(example)) - set(dir(built_in[0]))):
        if not member.startswith("_"):
            is_method = callable(getattr(kind, member, None))
            is_static = isinstance(inspect.getattr_static(kind, member, None), staticmethod | classmethod)
            value = getattr(example, member)
            members[member] = signature(value) | ({"on the class": True} if is_static else {}) if is_method else "value"
    bases = [one for one in gmmlate.__all__ if getattr(gmmlate, one) in kind.__mro__[1:]]
    found = {"members": members, "bases": dict.fromkeys([*bases, *(base.__name__ for base in built_in)], True)}
    return found if name in RETURNED or issubclass(kind, Exception) else found | signature(kind)


def surface_of(examples):
    """``examples`` holds an instance of each class by name. A class without one is newer than the program."""
    found = {}
    for module in (gmmlate, exhibits):
        names = found[module.__name__] = {}
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.isclass(value):
                names[name] = of_class(name, value, examples[name]) if name in examples else "no example"
            else:
                names[name] = signature(value) if callable(value) else "value"
    return found
