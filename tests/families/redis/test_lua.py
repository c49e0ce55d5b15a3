import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.families.redis.lua import commands_beyond_slot

HARMLESS = [
    "-- redis.call('select', 0)\n",
    "--[==[ ]] redis.call('select', 0) ]==]",
    "x = [[redis.call('select', 1)]]",
    'x = "redis.call(\'move\') \\" "',
    "redis.call('set', 'select', 'db', 1)",
    "redis.call('copy', KEYS[1], KEYS[2]) log('db', 1)",
    "local n = redis.call('get', 'k') n('move')",
]
BEYOND = {
    'redis.pcall( "Select", 0)': "SELECT",
    "server['call']([[swapdb]], 0, 1)": "SWAPDB",
    "local rcall = redis.call\nrcall('MOVE', KEYS[1], 1)": "MOVE",
    "redis.call('copy', key(1), KEYS[2], 'DB', 1)": "COPY",
    "redis.call('flushall')": "FLUSHALL",
}
quick = settings(derandomize=True, deadline=None, database=None)


@quick
@given(st.lists(st.sampled_from([*HARMLESS, *BEYOND])))
def test_exactly_the_calls_that_leave_the_slot_are_found(pieces):
    assert commands_beyond_slot(" ".join(pieces)) == {BEYOND[piece] for piece in pieces if piece in BEYOND}


@pytest.mark.parametrize("source", ["'", "[[", "--[=[", "redis.call(", "x = redis.call"])
def test_a_broken_script_is_left_to_the_server(source):
    assert commands_beyond_slot(source) == set()
