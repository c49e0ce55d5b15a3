from tests.behaviour.ways import Ways


class TestRedis(Ways):
    family = "redis"
    imports = "redis.asyncio,valkey"
    readable = (
        '\nRPUSH l "a b"\n',
        '--> ["1", {"hex": "fe"}]\n',
        "\nMOVE a 1\n",
        'EVAL "return 2 * redis.call(',
    )
    never_stored = r"AUTH|NOSCRIPT|SELECT|dbharness:|@\d+__"
