-- One of everything that a reset could get wrong.
CREATE EXTENSION citext;
CREATE SCHEMA "Other side";
CREATE TYPE mood AS ENUM ('sad', 'fine');
CREATE TYPE point2 AS (x int, y int);
CREATE DOMAIN positive AS int NOT NULL DEFAULT 1 CHECK (VALUE > 0);
CREATE SEQUENCE tickets START 100;
CREATE SEQUENCE cached CACHE 10;
CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 2';
CREATE FUNCTION is_small(n int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RETURN twice(n) < 1e6; END $$;

CREATE TABLE users (
    id serial PRIMARY KEY, name citext UNIQUE, feeling mood DEFAULT 'fine', score positive CHECK (is_small(score)),
    born timestamptz DEFAULT '2001-02-03 04:05:06.789+07', ratio float8 DEFAULT 0.1 + 0.2, photo bytea,
    facts jsonb, place point2, gone int
);
ALTER TABLE users DROP gone;
COMMENT ON COLUMN users.name IS 'It''s unique';
CREATE TABLE orders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, user_id int REFERENCES users ON DELETE CASCADE,
    amount int, doubled int GENERATED ALWAYS AS (amount * 2) STORED
);
CREATE INDEX big_orders ON orders (amount) WHERE amount > 10;
CREATE TABLE audit (entry text);
CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN INSERT INTO public.audit VALUES (TG_TABLE_NAME || TG_OP); RETURN NULL; END $$;
CREATE TRIGGER logged AFTER INSERT OR UPDATE OR DELETE ON orders FOR EACH ROW EXECUTE FUNCTION log();
CREATE TRIGGER always AFTER INSERT OR DELETE OR TRUNCATE ON users EXECUTE FUNCTION log();
ALTER TABLE users ENABLE ALWAYS TRIGGER always;

CREATE TABLE hens (id int PRIMARY KEY, egg int);
CREATE TABLE eggs (id int PRIMARY KEY, hen int NOT NULL REFERENCES hens ON DELETE RESTRICT);
ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs;

CREATE TABLE events (id serial, year int, user_id int REFERENCES users ON DELETE SET NULL, PRIMARY KEY (id, year))
    PARTITION BY RANGE (year);
CREATE TABLE old_events PARTITION OF events FOR VALUES FROM (0) TO (2000);
CREATE TABLE new_events PARTITION OF events DEFAULT;
CREATE TABLE animals (name text);
CREATE TABLE dogs (tricks int) INHERITS (animals);
CREATE TABLE "Other side"."50% ""odd""; {é}" ("a b" text, "%s" serial);
CREATE UNLOGGED TABLE scratch (id serial, note text);
CREATE TABLE nothing ();
CREATE TABLE undeletable (n int);
CREATE RULE never AS ON DELETE TO undeletable DO INSTEAD NOTHING;
CREATE TABLE secrets (n int);

INSERT INTO users (name, photo, facts, place) VALUES
    ('zoe', '\x00ff', '{"a": [1]}', (1, 2)), (E'tab\tand\nline \\.', NULL, 'null', NULL), ('Åsa', '', NULL, NULL);
UPDATE users SET score = 5 WHERE name = 'zoe';
INSERT INTO orders (user_id, amount) SELECT 1 + n % 3, n FROM generate_series(1, 300) n;
INSERT INTO hens VALUES (1, NULL);
INSERT INTO eggs VALUES (1, 1);
UPDATE hens SET egg = 1;
INSERT INTO events (year, user_id) VALUES (1990, 1), (2020, 2);
INSERT INTO dogs VALUES ('rex', 2);
INSERT INTO "Other side"."50% ""odd""; {é}" VALUES ('x');
INSERT INTO nothing DEFAULT VALUES;
INSERT INTO undeletable VALUES (1);
INSERT INTO secrets VALUES (1), (-1);
SELECT lo_from_bytea(4242, 'seed');

ALTER TABLE secrets ENABLE ROW LEVEL SECURITY;
CREATE POLICY visible ON secrets USING (n > 0);
CREATE VIEW names WITH (security_barrier) AS SELECT name FROM users;
GRANT SELECT ON names TO PUBLIC;
CREATE MATERIALIZED VIEW total AS SELECT sum(amount) FROM orders;
CREATE MATERIALIZED VIEW later AS SELECT count(*) FROM users WITH NO DATA;
ALTER DATABASE shop SET search_path = public, "Other side";
ALTER DATABASE shop SET work_mem = '5MB';
