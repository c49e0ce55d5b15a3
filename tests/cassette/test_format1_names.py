"""Format 1 holds a catalogue look-up under the application's name, which is now sent as the worker's."""

import pytest

from dbharness.errors import CassetteMissError

LOOK_UP = "SELECT 1 FROM pg_database WHERE datname = '{}'"
CASSETTE = f"""-- dbharness cassette, format 1

--@ {{"via": "postgres", "db": "postgres/shop", "effect": "read"}}
{LOOK_UP.format("shop")}
--> [1]

-- end of cassette
"""


def test_such_a_look_up_still_replays_and_another_name_does_not(bench):
    def name_databases(cassettes):
        cassettes.names.add("shop", "shop_jw03", "postgres")
        cassettes.names.add("blog", "blog_jw03", "postgres")

    bench.prepare = name_databases
    bench.path.mkdir(parents=True)
    bench.file.write_text(CASSETTE)
    with bench.run("none") as db:
        assert db.send(LOOK_UP.format("shop_jw03")) == [[1]]
    with pytest.raises(CassetteMissError), bench.run("none") as db:
        db.send(LOOK_UP.format("blog_jw03"))
