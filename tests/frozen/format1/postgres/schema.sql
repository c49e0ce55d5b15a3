CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TYPE spot AS (label text, moods mood[]);
CREATE TABLE owners (id serial PRIMARY KEY, name text NOT NULL UNIQUE, mood mood);
CREATE TABLE pets (
    id serial PRIMARY KEY,
    name varchar(20) NOT NULL,
    weight numeric(5, 2) CONSTRAINT positive CHECK (weight > 0),
    owner_id int REFERENCES owners DEFERRABLE INITIALLY DEFERRED
);
CREATE TABLE ledger (slot int PRIMARY KEY, amount int NOT NULL);
CREATE TABLE places (spot spot, moods mood[]);
COMMENT ON TABLE pets IS 'who lives here';
INSERT INTO owners (name, mood) VALUES ('ada', 'glad'), ('bob', 'sad');

CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('pets', NEW.name);
    RETURN NEW;
END $$;
CREATE TRIGGER announce AFTER INSERT ON pets FOR EACH ROW EXECUTE FUNCTION announce();
