"""Treaties applied to one year, claim by claim, in the plainest way. It shares no code with the
engine, and reads the treaties as they are sent."""

from math import inf


def _cut(loss, attachment, limit):
    return min(max(loss - attachment, 0.0), inf if limit is None else limit)


def stage_of(treaty):
    return treaty.get("inuring", 1 if treaty.get("basis") == "occurrence" else 2)


def settle(treaties, events, names):
    """`events` are {line: loss}. Gives each treaty's recovery and reinstatement premium, and each
    line's net loss."""
    events, extra = [dict(event) for event in events], dict.fromkeys(names, 0.0)
    recoveries, premiums = [0.0] * len(treaties), [0.0] * len(treaties)
    for stage in sorted(set(map(stage_of, treaties))):
        seen = [dict(event) for event in events]
        for k, treaty in enumerate(treaties):
            if stage_of(treaty) == stage:
                put, in_layer = _put_in(treaty, seen, treaty.get("lines", names))
                recoveries[k], premiums[k] = annual(treaty, in_layer)
                for (number, name), amount in put.items():
                    events[number][name] -= recoveries[k] * amount / sum(put.values())
                    extra[name] += premiums[k] * amount / sum(put.values())
    net = [sum(event.get(name, 0.0) for event in events) + extra[name] for name in names]
    return recoveries, premiums, net


def _put_in(treaty, events, lines):
    """What each loss of each event puts into the cover, and the year's loss in the layer."""
    layer, put = (treaty.get("attachment", 0.0), treaty.get("limit")), {}
    is_per_event = treaty.get("basis") == "occurrence"
    for number, event in enumerate(events):
        covered = {name: loss for name, loss in event.items() if name in lines}
        whole = sum(covered.values())
        for name, loss in covered.items():
            if not is_per_event:
                put[number, name] = loss
            elif whole > 0:
                put[number, name] = _cut(whole, *layer) * loss / whole
    total = sum(put.values())
    return (put if total else {}), total if is_per_event else _cut(total, *layer)


def annual(treaty, in_layer):
    limit, rates, premium = treaty.get("limit"), treaty.get("reinstatements"), treaty["premium"]
    most = treaty.get("aggregate_limit", inf)
    if rates is not None:
        most = min(most, limit * (len(rates) + 1))
    covered = _cut(in_layer, treaty.get("aggregate_deductible", 0.0), most)
    due = 0.0
    for n, rate in enumerate(rates or ()):
        due += rate * premium * _cut(min(covered, most - limit), n * limit, limit) / limit
    ceded = treaty.get("share", 1.0) * covered
    if corridor := treaty.get("loss_corridor"):
        start, end = (premium * corridor[f"{side}_loss_ratio"] for side in ("from", "to"))
        ceded -= corridor["share"] * _cut(ceded, start, end - start)
    return ceded, due
