-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "write", "context": "collation 45, time_zone = '+02:00'", "txn": 1}
INSERT INTO books (title) VALUES ('Nana')
--> {"ok": 1, "insert_id": 3, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 1}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "write", "context": "collation 45, time_zone = '+02:00'", "txn": 2}
INSERT INTO loans VALUES (1, 99)
--> {"error": 1452, "state": "23000", "message": "Cannot add or update a child row: a foreign key constraint fails (`{{database library}}`.`loans`, CONSTRAINT `loan_book` FOREIGN KEY (`book_id`) REFERENCES `books` (`id`))", "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 2}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 3}
SELECT title FROM books WHERE id > 2
--> {"columns": ["title"], "types": [["varchar", 160, 45, 20485, 0, "{{database library}}", "books", "books", "title"]]}
--> ["Nana"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 3}
COMMIT
--> {"ok": 0, "status": 0}

-- end of cassette
