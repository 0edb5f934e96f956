"""Seeded ways to damage a file or a nest of tables and lists."""

import copy

ODD_VALUES = (None, "x", "", -1, 0, 7, 2.5, 10**12, True, [], {}, [1, "a"], [[]], {"a": 1})


def places(value, path=()):
    """The path to every part of nested tables and lists, but only to the start of a long list."""
    items = value.items() if isinstance(value, dict) else ()
    for key, item in enumerate(value[:3]) if isinstance(value, list) else items:
        yield (*path, key)
        yield from places(item, (*path, key))


def edited(value, random, odd=ODD_VALUES):
    """A copy with one part removed, added, misnamed or replaced; and the edit in words."""
    value = holder = copy.deepcopy(value)
    *parents, key = path = random.choice(list(places(value)))
    for parent in parents:
        holder = holder[parent]
    how, new = random.choice(["remove", "add", "rename", *3 * ["replace"]]), random.choice(odd)
    if how == "remove":
        del holder[key]
    elif how == "add" and isinstance(holder, list):
        holder.append(new)
    elif how == "add":
        holder["extra"] = new
    elif how == "rename" and isinstance(holder, dict):
        holder[f"{key}s"] = holder.pop(key)
    else:
        holder[key] = new
    return value, f"{how} {path} {new!r}"


def corrupted(content, random):
    """Bytes with a bit flipped, or cut short; and which."""
    at = random.randrange(len(content))
    if random.random() < 0.2:
        return content[:at], f"cut at {at}"
    flipped = content[at] ^ 1 << random.randrange(8)
    return content[:at] + bytes([flipped]) + content[at + 1 :], f"bit flipped at {at}"
