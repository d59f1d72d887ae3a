from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_apps.planning.steps import deletes, steps_between

paths = st.lists(st.sampled_from("abcdefg"), min_size=1, max_size=6, unique=True)


def hops(path):
    return dict(zip(path, [*path[1:], "host"], strict=True))


@settings(max_examples=1500)
@given(paths, paths, st.booleans())
def test_every_state_that_the_steps_allow_delivers(old, new, known):
    steps = steps_between(hops(old), old if known else None, old, hops(new), new[0] != old[0])
    steps += deletes(steps, [uav for uav in old if uav not in new])
    for size in range(len(steps) + 1):
        for done in combinations(steps, size):
            if all(earlier in done for step in done for earlier in step.after):
                rules = hops(old) | {s.uav: s.action for s in done if s.kind != "steer"}
                at = new[0] if any(s.kind == "steer" for s in done) else old[0]
                walked = []
                while at != "host":
                    assert at is not None
                    assert at not in walked
                    walked.append(at)
                    at = rules.get(at)
                assert not {uav for step in done for uav in step.frees} & set(walked)
    assert walked == new


def test_detours_in_sequence_do_not_wait_for_each_other():
    steps = steps_between(hops("abcde"), "abcde", "abcde", hops("axcye"), False)
    waits = {step.uav: [earlier.uav for earlier in step.after] for step in steps}
    assert waits == {"y": [], "c": ["y"], "x": [], "a": ["x"]}
