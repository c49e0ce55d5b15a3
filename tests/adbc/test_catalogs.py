"""What `adbc_get_objects` says of the server's other databases."""

from tests.support.outcomes import assert_tests


def test_a_cassette_names_no_template_and_no_other_workers_database(shop):
    shop.write(
        "test_it.py",
        f"""
        import os, pytest
        from adbc_driver_postgresql import dbapi

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("depth", ["all", "catalogs"])
        def test_objects(depth):
            with dbapi.connect(os.environ["APP_URI"]) as conn:
                found = conn.adbc_get_objects(depth=depth).read_all().to_pylist()
                schemas = {{row["catalog_name"]: row["catalog_db_schemas"] for row in found}}
                own = conn.adbc_current_catalog
            assert [name for name in schemas if {shop.database!r} in name] == [own]
            assert "template1" in schemas and list(schemas) == sorted(schemas)
            if depth == "all":
                tables = [t["table_name"] for schema in schemas[own] for t in schema["db_schema_tables"]]
                assert {{"items", "parts"}} <= set(tables)
        """,
    )
    assert_tests(shop.record("-n2"), passed=2)
    assert not [name for name, content in shop.cassettes().items() if b"_jw0" in content]
    assert_tests(shop.replay(), passed=2)
