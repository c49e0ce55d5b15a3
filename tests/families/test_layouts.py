"""Which files of a migration folder run, in which order, and which part of each. No server is needed."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.errors import ConfigError, MigrationError
from dbharness.families.layouts.ordering import by_value
from dbharness.families.layouts.scripts import find_scripts, runs_in_transaction, scripts_key
from dbharness.families.layouts.sections import up_section
from dbharness.families.migration import digest, read_sql
from dbharness.sql.postgres.script import split

DBMATE = "-- migrate:up\nSELECT 1;\n\n-- migrate:down\nSELECT 0;\n"
GOOSE = "-- +goose Up\nSELECT 1;\n\n-- +goose Down\nSELECT 0;\n"
quick = settings(max_examples=50, derandomize=True, deadline=None, database=None)


def write(folder, names, text="SELECT 1;\n"):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def found(root, *patterns):
    return " ".join(path.relative_to(root).as_posix() for path in find_scripts(root, patterns))


def up(text):
    return [statement.text.strip() for statement in split(up_section(Path("m.sql"), text).text)]


@pytest.mark.parametrize("pattern", [".", "**/*.sql"])
@pytest.mark.parametrize(
    ("runs", "skipped"),
    [
        ("V1__a.sql V1.1__b.sql V1_2__c.sql V1.10__d.sql V2.sql V10__e.sql R__a.sql R__b.sql", "U2__a.sql"),
        ("v1__a.SQL V2__b.Sql v10__c.sql r__a.sql", "u1__a.sql"),
        ("V1.sql V1.1.sql", "U1.sql"),
        ("V1__a.sql R__a_b.sql R__aB.sql", ""),
        ("z/V1__a.sql V2__b.sql a/b/V3__c.sql views/R__v.sql", ".old/V4__d.sql"),
        ("B5__all.sql V6__b.sql R__v.sql", "B2__all.sql V1__a.sql V5__a.sql"),
        ("beforeMigrate.sql V1__a.sql afterVersioned.sql R__v.sql afterMigrate__x.sql", "afterClean.sql"),
        ("1_a.up.sql 2_b.UP.SQL 10_c.up.sql", "1_a.down.sql 2_b.DOWN.SQL 10_c.down.sql"),
        ("schema.up.sql", "schema.down.sql"),
        ("0_init/migration.sql 20240101000000_a/migration.sql", "0_init/down.sql migration_lock.toml"),
        ("10_b/migration.sql 2_a/migration.sql", ""),
        ("1_a/up.sql 2_b/up.sql", "1_a/down.sql"),
        ("1_a.sql 2_scale_down.sql 10_c.sql seed.sql", "README.md ._1_a.sql"),
        ("part2.sql part10.sql", ""),
    ],
)
def test_the_files_that_run(tmp_path, pattern, runs, skipped):
    write(tmp_path, f"{runs} {skipped}")
    assert found(tmp_path, pattern) == runs


def test_flyway_s_callbacks_for_each_migration(tmp_path):
    write(tmp_path, "V1__a.sql R__b.sql afterEachMigrate.sql")
    assert found(tmp_path, ".") == "V1__a.sql afterEachMigrate.sql R__b.sql afterEachMigrate.sql"


def test_goose_sorts_by_value_and_dbmate_by_name(tmp_path):
    write(tmp_path, "goose/2_a.sql goose/10_b.sql", GOOSE)
    assert found(tmp_path, "goose") == "goose/2_a.sql goose/10_b.sql"
    write(tmp_path, "dbmate/2_a.sql dbmate/10_b.sql", DBMATE)
    with pytest.raises(ConfigError, match=r"runs \S+10_b.sql before \S+2_a.sql"):
        found(tmp_path, "dbmate")


def test_the_folders_of_supabase_and_prisma(tmp_path):
    write(tmp_path / "supabase", "roles.sql migrations/10_a.sql migrations/9_b.sql seed.sql seeds/a.sql")
    migrations = "supabase/migrations/10_a.sql supabase/migrations/9_b.sql"
    assert found(tmp_path, "supabase/migrations") == migrations
    for config, seeds in [
        ("", " supabase/seed.sql"),
        ("[db.seed]\nenabled = false", ""),
        ("[db.seed]\nsql_paths = ['./seeds/*.sql']", " supabase/seeds/a.sql"),
    ]:
        write(tmp_path, "supabase/config.toml", config)
        assert found(tmp_path, "supabase") == f"supabase/roles.sql {migrations}{seeds}"
    write(tmp_path / "prisma/migrations", "migration_lock.toml 0_init/migration.sql")
    assert found(tmp_path, "prisma") == "prisma/migrations/0_init/migration.sql"


@pytest.mark.parametrize(
    "names",
    [
        "001_a.sql 002_b.sql Z.sql a.sql",
        "001-a.sql 0015-b.sql 002-c.sql",
        "20240101120000_a.sql 20240102_b.sql 20240103090000_c.sql",
        "01_a.sql 01_b.sql",
        "V1__a.sql V2__b.sql seed.sql",
        "a/V1__a.sql a/V2__b.sql b/V1__c.sql",
        "a/1_a.up.sql a/2_b.up.sql b/1_c.up.sql",
        "0_init/migration.sql 1_more/migration.sql",
    ],
)
def test_a_glob_whose_name_order_is_right_keeps_its_order_and_its_hash(tmp_path, names):
    write(tmp_path, names)
    assert found(tmp_path, "**/*.sql") == names
    assert scripts_key(find_scripts(tmp_path, ["**/*.sql"])) == digest(tmp_path / n for n in names.split())


def test_a_list_keeps_its_order(tmp_path):
    names = "V10__a.sql R__v.sql 1_a.down.sql V2__b.sql"
    write(tmp_path, names)
    assert found(tmp_path, *names.split()) == names


def test_the_hash_differs_from_that_of_a_build_that_ran_the_down_part(tmp_path):
    write(tmp_path, "both.sql", DBMATE)
    write(tmp_path, "up.sql", DBMATE.replace("SELECT 0;", "-- nothing"))
    assert scripts_key([tmp_path / "both.sql"]) != digest([tmp_path / "both.sql"])
    assert scripts_key([tmp_path / "up.sql"]) == digest([tmp_path / "up.sql"])


@pytest.mark.parametrize(
    ("names", "text", "message"),
    [
        ("V1__a.sql V1.0__b.sql", "", r"V1__a.sql and \S+V1.0__b.sql have the same version"),
        ("mysql/V1__a.sql postgres/V1__a.sql", "", "have the same version"),
        ("1_a.up.sql 01_b.up.sql", "", "same version, which golang-migrate"),
        ("1_a.sql 1_b.sql", GOOSE, "same version, which goose"),
        ("V1__a.sql V2_typo.sql", "", "V2_typo.sql is among migrations for Flyway"),
        ("1_a.up.sql 2_b.sql", "", "2_b.sql is among migrations for golang-migrate"),
        ("1_a.sql schema.sql", DBMATE, "schema.sql is among migrations for dbmate"),
        ("V1__a.sql V2__b.java", "", "V2__b.java is a migration that is not SQL"),
        ("1_a.sql 2_b.go", GOOSE, "2_b.go is a migration that is not SQL"),
        ("V1__a.sql", "-- ${x}\nSELECT $${}$$, '${owner}';", r"line 2: \$\{owner\} is a Flyway placeholder"),
        ("V1__a.sql afterEachMigrateStatement.sql", "", "a callback for each statement"),
        ("1_a.down.sql", "", "matches no file that migrates up"),
    ],
)
def test_an_ambiguous_folder_is_refused_by_name(tmp_path, names, text, message):
    write(tmp_path, names, text)
    with pytest.raises(ConfigError, match=message):
        found(tmp_path, ".")


def test_a_glob_is_refused_if_another_file_has_no_clear_position(tmp_path):
    write(tmp_path, "V2__a.sql V10__b.sql seed.sql")
    with pytest.raises(ConfigError, match=r"seed\.sql is among"):
        found(tmp_path, "*.sql")
    assert found(tmp_path, "V*.sql", "seed.sql") == "V2__a.sql V10__b.sql seed.sql"


@pytest.mark.parametrize("text", [DBMATE, GOOSE, GOOSE.replace("goose ", "migrate\xa0")])
def test_only_the_up_part_runs_however_the_file_is_saved(tmp_path, text):
    path = tmp_path / "1_a.sql"
    for spelling in (
        text,
        text.upper(),
        text.replace("-- ", "--"),
        f"/* by\nme */\n{text}".replace("\n", " \n"),
    ):
        for ending in ("\n", "\r\n", "\r"):
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"):
                path.write_bytes(spelling.replace("\n", ending).encode(encoding))
                assert up(read_sql(path)) == ["SELECT 1"]
                assert scripts_key([path]) != digest([path])


def test_several_up_parts_keep_their_line_numbers():
    text = up_section(Path("m.sql"), DBMATE.replace("1;", "1") + DBMATE).text
    assert [statement.line for statement in split(text)] == [2, 7]


def test_a_marker_in_a_string_is_data():
    text = f"INSERT INTO docs VALUES ('\n{DBMATE}')"
    assert up(text) == [text]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT 1;\n-- migrate:down\nSELECT 0;", "line 2: .* does not start with an up marker"),
        ("-- +goose Down\nSELECT 0;", "line 1: .* does not start with an up marker"),
        ("-- +goose Up\n-- +goose ENVSUBST ON\n", "line 2: .* environment variables"),
    ],
)
def test_an_ambiguous_file_is_refused_by_line(text, message):
    with pytest.raises(MigrationError, match=f"m.sql, {message}"):
        up(text)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("schema.sql", "", False),
        ("V1__a.sql", "", True),
        ("1_a.up.sql", "", True),
        ("1_a.sql", DBMATE, True),
        ("1_a.sql", DBMATE.replace(":up", ":up transaction:false"), False),
        ("1_a.sql", DBMATE.replace(":down", ":down transaction:false"), True),
        ("1_a.sql", "-- +goose NO TRANSACTION\n" + GOOSE, False),
    ],
)
def test_which_files_run_in_a_transaction(name, text, expected):
    assert runs_in_transaction(Path(name), up_section(Path(name), text)) is expected


@quick
@given(st.sets(st.integers(0, 10**15)))
def test_numbers_sort_by_value(numbers):
    paths = [Path(f"{number}_a.sql") for number in sorted(numbers)]
    assert by_value(reversed(paths)) == paths


@quick
@given(st.sets(st.tuples(st.integers(0, 999), st.text("aB_-.", max_size=3))))
def test_value_order_is_name_order_for_numbers_of_one_width(names):
    paths = [Path(f"{number:03}{rest}.sql") for number, rest in names]
    assert by_value(paths) == sorted(paths)
