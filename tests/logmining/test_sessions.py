from hypothesis import given
from hypothesis import strategies as st

from logmining.events import Event, Query
from logmining.sessions import Sessions, cut_sessions

GAP = 5


def event(ts, user="ann", client="", session=""):
    return Event(ts, user, Query("sql", "select 1"), 1, 1, client=client, session=session)


names = st.sampled_from("ab")


@given(st.lists(st.builds(event, st.integers(0, 60), names, names, names), max_size=60))
def test_sessions_are_cut_by_visitor_and_gap(events):
    events.sort(key=lambda event: event.ts)
    expected = []
    for visitor in {event.visitor for event in events}:
        own = [event for event in events if event.visitor == visitor]
        cuts = [0, *(n for n in range(1, len(own)) if own[n].ts - own[n - 1].ts > GAP), len(own)]
        expected += [own[cuts[n] : cuts[n + 1]] for n in range(len(cuts) - 1)]
    assert sorted(cut_sessions(events, GAP)) == sorted(expected)


def test_the_idlest_session_makes_room():
    ended = []
    sessions = Sessions(GAP, list, ended.append, max_open=2)
    for user in ("ann", "bob", "ann", "cy"):
        sessions.add(event(0, user)).state.append(user)
    assert ([session.state for session in ended], len(sessions), sessions.begun) == ([["bob"]], 2, 3)


def test_a_late_event_neither_cuts_its_session_nor_hides_a_gap():
    sessions = Sessions(GAP, list)
    arrivals = [(10, "ann"), (3, "ann"), (4, "bob"), (11, "bob"), (14, "ann")]
    assert [sessions.add(event(*arrival)).number for arrival in arrivals] == [0, 0, 1, 2, 0]
