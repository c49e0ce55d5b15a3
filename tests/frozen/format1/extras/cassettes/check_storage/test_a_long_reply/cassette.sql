-- dbharness cassette, format 1
-- replies: replies-e132c67d585c.jsonl

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "more": 282}
SELECT generate_series(1, 300)
--> {"columns": ["generate_series"], "types": ["int4"]}
--> ["1"]
--> ["2"]
--> ["3"]
--> ["4"]
--> ["5"]
--> ["6"]
--> ["7"]
--> ["8"]
--> ["9"]
--> ["10"]
--> ["11"]
--> ["12"]
--> ["13"]
--> ["14"]
--> ["15"]
--> ["16"]
--> ["17"]
--> ["18"]
--> ["19"]

-- end of cassette
