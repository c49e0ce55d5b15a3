CREATE TABLE jobs (id int, done int);
CREATE TABLE counter (n int);
INSERT INTO counter VALUES (0);
