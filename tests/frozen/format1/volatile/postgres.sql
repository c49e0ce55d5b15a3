CREATE TABLE things (id uuid PRIMARY KEY, at timestamptz, due timestamptz, name text);
CREATE TABLE owners (id uuid, at timestamptz, token uuid DEFAULT gen_random_uuid());
