CREATE TABLE books (
    id INT AUTO_INCREMENT PRIMARY KEY,
    title VARCHAR(40) NOT NULL UNIQUE,
    copies INT NOT NULL DEFAULT 1,
    cover LONGBLOB
);
CREATE TABLE loans (
    id INT PRIMARY KEY,
    book_id INT NOT NULL,
    CONSTRAINT loan_book FOREIGN KEY (book_id) REFERENCES books (id)
);
INSERT INTO books (title, copies) VALUES ('Emma', 2), ('Kim', 5);

DELIMITER //
CREATE PROCEDURE stock(IN least_copies INT)
BEGIN
    SELECT title FROM books WHERE copies >= least_copies ORDER BY id;
    SELECT COUNT(*) FROM books;
END//
