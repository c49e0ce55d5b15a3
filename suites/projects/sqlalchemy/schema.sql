-- SQLAlchemy's tests expect to find these in their database.
CREATE EXTENSION btree_gist;
CREATE EXTENSION citext;
CREATE EXTENSION hstore;
CREATE SCHEMA test_schema;
CREATE SCHEMA test_schema_2;
